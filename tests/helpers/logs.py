"""A known stimulus, and the files that each program would write for it."""

import io

import h5py
import numpy as np
import scipy.io
from scipy.signal import max_len_seq

from vepkernels import read_stimulus_log

_SEQUENCE = max_len_seq(5)[0][:24]
STATES = np.column_stack([_SEQUENCE, np.roll(_SEQUENCE, 5)]).astype(int)
TRIALS = np.repeat([1, 2], 12)
ONSETS = 10 + 0.25 * np.arange(24) + 5 * (TRIALS - 1)
CODES = 1 + STATES @ [1, 2]
BOOK = {1: [0, 0], 2: [1, 0], 3: [0, 1], 4: [1, 1]}
STEPS = list(zip(ONSETS, TRIALS, CODES, *STATES.T, strict=True))
NAMES = ["figure", "ground"]


def native(**changes):
    """Return the native log's rows of text. A change adds a column, or removes it if None."""
    columns = {"onset": ONSETS, "trial": TRIALS, "figure": STATES[:, 0], "ground": STATES[:, 1]}
    columns = {name: cells for name, cells in (columns | changes).items() if cells is not None}
    return [list(columns), *([str(x) for x in row] for row in zip(*columns.values(), strict=True))]


def text_of(rows, separator=",", end="\n"):
    return "".join(separator.join(map(str, row)) + end for row in rows)


def reader(folder):
    """Return a function that saves rows, text or bytes, and reads them as a log."""

    def read(content, name="log.txt", **options):
        content = text_of(content) if isinstance(content, list) else content
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_stimulus_log(folder / name, **options)

    return read


def assert_known(stimulus, *, states=STATES, onsets=ONSETS):
    np.testing.assert_allclose(stimulus.states, states, rtol=1e-15)  # pandas 2 may miss a last bit
    if onsets is None:
        assert stimulus.onsets is None
    else:
        np.testing.assert_allclose(stimulus.onsets, onsets, rtol=0, atol=1e-6)
        np.testing.assert_array_equal(stimulus.trials, TRIALS)


def psychopy(lag=0.0):
    header = "figure,ground,practice.thisN,steps.thisN,thisRow.t,intro.started,texture.started,"
    rows = [
        [header + "key.keys,mouse.x,frameRate,psychopyVersion,"],
        ["None,None,,,1.0,1.0,,space,[],59.1,2024.1,"],
        ["1,1,0,,5.0,,5.0,None,[],59.1,2024.1,"],
    ]
    for n, (t, _, _, a, b) in enumerate(STEPS):
        rows.append([a, b, "", n, t, "", t + lag * (n % 2), 'None,"[0.1, 0.2]",59.1,2024.1,'])
    return text_of([*rows, [",,,,30.0,,,,,59.1,2024.1,"]]).encode("utf-8-sig")


def presentation(codes):
    header = "Subject,Trial,Event Type,Code,Time,TTime,Uncertainty,Duration,Uncertainty,ReqTime"
    lines = ["Scenario - mseq", "Logfile written - 01/02/2024 09:00:00", ""]
    lines += [header + ",ReqDur,Stim Type,Pair Index", ""]
    for n, (time, code) in enumerate(zip((1e4 * ONSETS).astype(int), codes, strict=True)):
        lines.append(f"s1,{n // 2},Picture,{code},{time},0,1,2500,2,0,next,other,0")
        lines.append(f"s1,{n // 2},{'Pulse' if n % 2 else 'Response'},1,{time + 900},900,1")
    lines += ["", "Event Type,Code,Type,Response,RT,RT Uncertainty,Time,Uncertainty,Duration", ""]
    lines += ["Picture,1,hit,1,900,2,100000,1,2500"]
    return "\r\n".join(lines).replace(",", "\t")


def eprime_run():
    def frame(level, **entries):
        lines = [f"{key.replace('_', '.')}: {value}" for key, value in entries.items()]
        lines = [f"Level: {level}", "*** LogFrame Start ***", *lines, "*** LogFrame End ***"]
        return ["\t" * (level - 1) + line for line in lines]

    lines = ["*** Header Start ***", *(f"LevelName: {x}" for x in ("Session", "Block", "Trial"))]
    lines += ["*** Header End ***"]
    lines += frame(3, Running="PracList", figure=1, ground=1, Show_OnsetTime=500)
    lines += frame(2, Running="Blocks")
    for n, (t, trial, _, a, b) in enumerate(STEPS):
        lines += frame(3, Running="Steps", figure=a, ground=b, Show_OnsetTime=int(1e3 * t), Cue="*")
        if n % 12 == 11:
            lines += frame(2, Running="Blocks", Condition=["gap", "flush"][trial - 1])
    return "\r\n".join([*lines, *frame(1, Subject=1), ""])


def matlab_5(variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables)
    return file.getvalue()


def matlab_73(variables):
    def store(group, variables):
        for name, value in variables.items():
            if isinstance(value, dict):
                store(group.create_group(name), value)
            else:
                group[name] = np.atleast_2d(value).T
            kind = "struct" if isinstance(value, dict) else "double"
            group[name].attrs["MATLAB_class"] = np.bytes_(kind)

    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as root:
        store(root, variables)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]
