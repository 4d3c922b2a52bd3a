"""The optional packages for linear programmes and plots, which a Raspberry Pi does without."""

from importlib.util import find_spec

from commonwatt.errors import CommonwattError

HOW_TO_INSTALL = "In a clone of Commonwatt, run: pip install '.[study]'"


def has_study_extra() -> bool:
    return all(find_spec(package) for package in ("scipy", "matplotlib"))


def need_study_extra(what: str) -> None:
    if not has_study_extra():
        raise CommonwattError(f"{what} needs SciPy and matplotlib. {HOW_TO_INSTALL}")
