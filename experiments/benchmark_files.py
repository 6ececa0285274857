"""The public benchmarks' files and best-known values. This imports nothing of the toolkit."""

from typing import Any

import numpy as np

from .common import SHARED

FOLDER = SHARED / "outside" / "benchmarks"
BEST_KNOWN = {
    "tsp/berlin52.tsp": 7_542,
    "tsp/kroA100.tsp": 21_282,
    "tsp/a280.tsp": 2_579,
    "qap/nug20.dat": 2_570,
    "qap/tai30a.dat": 1_818_146,
    "qap/sko42.dat": 15_812,
    "flowshop/ta011.fsp": 1_582,
    "flowshop/ta041.fsp": 2_991,
    "jobshop/la16.txt": 945,
    "jobshop/la40.txt": 1_222,
    "gap/c05100.txt": 1_931,
    "gap/d05100.txt": 6_353,
    "gap/e10200.txt": 23_307,
    "mkp/5.100-00.txt": 24_381,
    "mkp/10.250-00.txt": 59_187,
    "mkp/30.500-00.txt": 115_868,
}


def numbers_of(name: str) -> Any:
    """Those on the lines that hold no words."""
    lines = (
        line
        for line in (FOLDER / name).read_text().splitlines()
        if not any(map(str.isalpha, line.replace("e+", "")))
    )
    return np.array([float(word) for line in lines if not line.startswith("#") for word in line.split()])


def distances(numbers: Any) -> Any:
    """[city, city], to the nearest whole number."""
    places = numbers.reshape(-1, 3)[:, 1:]
    return np.floor(np.linalg.norm(places[:, None] - places, axis=2) + 0.5)
