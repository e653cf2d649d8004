"""The whole job on real EEG: python pipelines/gold_codes.py [FOLDER]

Fits each of five people on codes 1-12, reconstructs their periodic responses to codes 13-20,
compares these with the measured ones, and writes a report for each person and for the group.
"""

import shutil
import sys
from pathlib import Path

import pandas as pd
from gold_data import CREDIT, SUBJECTS, write_subject

import vepkernels as vk


def main(folder: Path) -> None:
    (folder / "data").mkdir(parents=True, exist_ok=True)
    for subject in SUBJECTS:
        write_subject(subject, folder / "data")
    config = folder / "study.toml"
    if not config.exists():
        shutil.copy(Path(__file__).with_suffix(".toml"), config)
    result = vk.run_study(config)
    if result.failed:
        sys.exit("\n".join(f"{name}: {cause}" for name, cause in result.failed.items()))
    scores = pd.read_csv(result.out / "subjects_scores.tsv", sep="\t").query("ch_name == 'Oz'")
    print(CREDIT, "Mean r at Oz over the held-out codes:", sep="\n")
    print(scores.groupby("subject")[["r", "attainable_r"]].mean().round(3))
    print(f"Report: {result.out / 'report.html'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "vepkernels-gold"))
