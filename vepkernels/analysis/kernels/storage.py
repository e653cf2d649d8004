"""The ``*-kernels.h5`` format, which docs/files.md describes. It holds arrays and JSON only."""

import io
import json
import os
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ...atomic import staged_file
from ...core.errors import InputError
from ...core.model import Model
from ...core.signatures import to_signature
from ...core.stats.deviations import Deviations
from ...recording.sensors import anonymous
from .controls import FIRST_DECOY, Controls
from .estimate import Estimate
from .shown import Shown

if TYPE_CHECKING:
    import h5py

FORMAT = "vepkernels"
FORMAT_VERSION = 2  # which only slices that begin before time 0 need
_SUFFIX = "kernels.h5"


def write(
    path: str | Path,
    overwrite: bool,
    personal_data: bool,
    estimate: Estimate,
    n_steps: int,
    left_out: dict[str, int],
    **fit: Any,
) -> None:
    """Store the fields of a Kernels."""
    import h5py

    path = _as_path(path)
    if not path.name.endswith(_SUFFIX):
        raise InputError(f"{path} is not a name for kernels. End it in -{_SUFFIX}.")
    # Kernels that were read from a file of release 0.1 hold the recording's whole header.
    info = estimate.info if personal_data else anonymous(estimate.info)
    model = estimate.model
    header = {
        "coding": estimate.coding,
        "step": estimate.step,
        "n_steps": n_steps,
        "left_out": left_out,
        "names": model.names,
        "memory": model.memory - estimate.lead,
        "signatures": [to_signature(term, len(model.names)) for term in model.slices],
    }
    if estimate.lead:
        header |= {"lead": estimate.lead, "tmin": estimate.tmin}
    # HDF5 can crash the process when a write fails, so it never sees the disk.
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION if estimate.lead else 1)
        file["header"] = json.dumps(header, allow_nan=False)
        # Apart, since earlier releases refuse new keys in the header.
        file["fit"] = json.dumps(fit | {"regions": estimate.regions}, allow_nan=False)
        file["info"], file["info_unknown"] = _strict_json(info.to_json_dict())
        file.create_dataset("kernels", data=estimate.values, fletcher32=True)
        file["n_kept"] = estimate.n_kept
        file["strength"] = estimate.strength
        if errors := estimate.errors:
            group = file.create_group("errors")
            group.create_dataset("deviations", data=errors.values, fletcher32=True)
            group.create_dataset("probe", data=errors.probe, fletcher32=True)
            group["kept"] = errors.kept
            if errors.centre is not None:
                group.create_dataset("centre", data=errors.centre, fletcher32=True)
            group.attrs["origin"] = errors.origin
        if shown := estimate.shown:
            group = file.create_group("shown")
            group["levels"] = shown.levels
            group["copies"] = np.array(shown.copies, int).reshape(-1, 2)
            group.create_dataset("probes", data=shown.probes, fletcher32=True)
            group.attrs.update(has_rest=int(shown.has_rest), n_steps=shown.n_steps)
        if controls := estimate.controls:
            group = file.create_group("controls")
            group["fingerprint"] = controls.fingerprint
            group["factors"] = controls.factors
            if controls.values is not None:
                single = controls.values.astype(np.float32)
                group.create_dataset("kernels", data=single, fletcher32=True)
    with staged_file(path, overwrite) as scratch:
        scratch.write_bytes(content.getbuffer())


def read(path: str | Path) -> dict[str, Any]:
    """Load the fields of a Kernels."""
    import h5py

    path = _as_path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no kernel file {path}. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise KeyError("no format mark")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade vepkernels."
                )
            return _read_fields(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a whole kernel file ({error}). Give a *-{_SUFFIX} file that "
            "Kernels.save wrote, or fit again if it was damaged."
        ) from None


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of one *-{_SUFFIX} file, not {path!r:.60}.")
    return Path(path).expanduser()


def _read_fields(file: "h5py.File") -> dict[str, Any]:
    header = json.loads(file["header"][()])
    slices = [
        tuple((index, delay) for index, delays in enumerate(signature) for delay in delays)
        for signature in header.pop("signatures")
    ]
    lead = header.pop("lead", 0)
    model = Model(header.pop("names"), header.pop("memory") + lead, slices)
    if list(model.slices) != slices or file["kernels"].shape[1] != model.n_kernels:
        raise ValueError("its signatures do not match its kernels")
    errors = _read_errors(file) if "errors" in file else None
    fit = json.loads(file["fit"][()]) if "fit" in file else {}
    estimate = Estimate(
        info=_read_info(file),
        model=model,
        coding=header.pop("coding"),
        step=header.pop("step"),
        values=file["kernels"][()],
        n_kept=file["n_kept"][()],
        strength=file["strength"][()],
        errors=errors,
        shown=_read_shown(file["shown"], model) if "shown" in file else None,
        controls=_read_controls(file) if "controls" in file else None,
        regions=fit.get("regions"),
        lead=lead,
        tmin=header.pop("tmin", 0.0),
    )
    # Without "fit", only the errors tell the method: they keep the unshrunk estimate.
    method = errors and ("lstsq" if errors.centre is None else "regularized")
    known = {"method": fit.get("method", method), "nuisance": fit.get("nuisance", {})}
    return header | known | {"estimate": estimate}


def _strict_json(document: Any) -> tuple[str, np.ndarray]:
    """JSON has no NaN. Write 0.0, as MNE once did for no position, and note which floats it was."""
    known = []

    def finite(text: str) -> float:
        known.append(np.isfinite(float(text)))
        return float(text) if known[-1] else 0.0

    strict = json.loads(json.dumps(document), parse_float=finite, parse_constant=finite)
    return json.dumps(strict, allow_nan=False), np.flatnonzero(np.logical_not(known))


def _read_info(file: "h5py.File") -> mne.Info:
    unknown, places = set(file["info_unknown"][()] if "info_unknown" in file else ()), count()

    def restored(text: str) -> float:
        return np.nan if next(places) in unknown else float(text)

    return mne.Info.from_json_dict(json.loads(file["info"][()], parse_float=restored))


def _read_shown(group: "h5py.Group", model: Model) -> Shown:
    levels, probes = group["levels"][()], group["probes"][()]
    if (len(levels), len(probes)) != (len(model.names), model.n_kernels):
        raise ValueError("its record of the stimulus does not match its kernels")
    copies = tuple(map(tuple, group["copies"][()].tolist())) if "copies" in group else ()
    return Shown(levels, bool(group.attrs["has_rest"]), int(group.attrs["n_steps"]), probes, copies)


def _read_controls(file: "h5py.File") -> Controls:
    group = file["controls"]
    factors = group["factors"][()]
    values = group["kernels"][()] if "kernels" in group else None
    if values is not None:
        n_channels, n_sets, n_kernels, _ = values.shape
        if (n_channels, n_kernels) != (len(file["kernels"]), len(factors)) or n_sets <= FIRST_DECOY:
            raise ValueError("its controls do not match its kernels")
    return Controls(group["fingerprint"][()], factors, values)


def _read_errors(file: "h5py.File") -> Deviations:
    values, probe, kept = (file["errors"][name][()] for name in ("deviations", "probe", "kept"))
    n_channels, n_kernels, n_blocks, n_points = values.shape
    expected = ((n_channels, n_kernels, n_points), (n_kernels, n_blocks), (n_channels, n_blocks))
    if (file["kernels"].shape, probe.shape[:2], kept.shape) != expected:
        raise ValueError("its errors do not match its kernels")
    centre = file["errors/centre"][()].reshape(expected[0]) if "errors/centre" in file else None
    return Deviations(values, probe, kept, int(file["errors"].attrs["origin"]), centre)
