"""The standard deviation that a file gives for each count, on the scale of the counts."""

import math

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.tables.options import ReadOptions
from fitting.tables.recognition.logarithms import logarithm_in
from fitting.tables.remarks import Remarks
from fitting.tables.values.counts import BASES, Counts
from fitting.tables.values.numbers import NumberReader

_LEAST_RELATIVE_SD = 1e-3  # no population is counted more closely than this
_LARGEST_LOG_SD = 5.0  # in natural logarithms: a factor of 150, past which a count says nothing


def read_sd(
    numbers: NumberReader, counts: Counts, column: int, options: ReadOptions, remarks: Remarks
) -> Floats:
    """The sd of each count.

    If the file gives s, the sd of its natural logarithm, this is that of a lognormal count y:
    y sqrt(exp(s^2) - 1). Lognormal noise then has the sigma s again.
    """
    table = numbers.table
    for row in counts.rows:
        if numbers.is_missing(row.cells[column]) or not numbers.number(row, column) > 0:
            raise InputError(
                f"{table.place(row, column)}: this count needs an sd above 0. Fill it in, or leave "
                "out --sd ([data] sd) to have the errors' size fitted."
            )
    sd = np.array([numbers.number(row, column) for row in counts.rows])
    own_mark = None if logarithm_in(counts.selection.name) else logarithm_in(table.header[column])
    scale = options.sd_of or ("logarithms" if own_mark and options.log != "none" else None)
    if scale == "counts" or (scale is None and counts.logarithm is None):
        return sd
    bases = [mark.base for mark in (own_mark, counts.logarithm) if mark and mark.base]
    place = f"{table.source}: {table.name(column)}"
    if not bases:
        raise InputError(
            f"{place} is taken for the sd of logarithms, but their base is not known. Name it in the "
            "header, as in 'sd log10', or give --sd-of counts ([data] sd_of)."
        )
    log_sd = sd * math.log(BASES[bases[0]])
    suits_logarithms = log_sd.max() <= _LARGEST_LOG_SD
    suits_counts = np.median(sd) >= _LEAST_RELATIVE_SD * np.median(counts.values)
    if scale is None and suits_logarithms == suits_counts:
        raise InputError(
            f"{place} could be the sd of the counts or of their logarithms. Give --sd-of counts or "
            "--sd-of logarithms ([data] sd_of)."
        )
    if scale and not suits_logarithms:
        raise InputError(
            f"{place}: {sd.max():g} is too large for the sd of a logarithm. If it is that of a count, give "
            "--sd-of counts ([data] sd_of)."
        )
    found = "logarithms" if suits_logarithms else "counts"
    message = f"The values in {table.name(column)} were taken as the sd of the {found}."
    if scale:
        remarks.notes.append(message)
    else:
        remedy = "Only that suits their size. To settle it, give --sd-of counts or --sd-of logarithms."
        remarks.warn("sd_scale_guessed", message, remedy, names=[counts.selection.name])
    if not suits_logarithms:
        return sd
    shift = counts.logarithm.shift if counts.logarithm else 0.0
    return np.asarray((counts.values + shift) * np.sqrt(np.expm1(log_sd**2)))
