"""Picks the gains among the arrays of a file, and finds the axis of their stack."""

import numpy as np

from bpnet.errors import InputError
from bpnet.files.containers import LISTERS, Variable
from bpnet.files.formats import Content, damage_reported
from bpnet.files.gain_format import GainFormat, check_heading_unit, check_size, dimensions, option
from bpnet.files.matrix import Matrix
from bpnet.files.text import quoted
from bpnet.files.values import NO_COUPLING, check_real


def array_matrix(content: Content, form: GainFormat, square: bool) -> Matrix:
    source = content.source
    with damage_reported(content):
        variables = {variable.name: variable for variable in LISTERS[content.kind](content)}
    form.refuse(
        source, f"{content.kind} data", "columns", "where", *(["variable"] if "" in variables else [])
    )
    variable = _choose(variables, form, source, square)
    where = f"{source}, variable {quoted(variable.name)}" if variable.name else source
    if variable.obstacle:
        raise InputError(f"{where} {variable.obstacle.reason}.")
    check_real(variable.dtype, where)
    check_size(variable.shape, where)
    check_heading_unit(variable.name, form, source)
    last = _stack_is_last(variable, form, where, square)
    with damage_reported(content):
        values = variable.load()
        check_real(values.dtype, where)  # some listings do not tell complex from real
        raw = np.ma.filled(values.astype(np.float64, copy=False), NO_COUPLING[form.unit])

    layout = f"a {dimensions(raw.shape)} {content.kind.replace('ZIP', 'NPZ')} array"
    layout += f" {quoted(variable.name)}" if variable.name else ""
    layout += f" (instances on the {'last' if last else 'first'} axis)" if raw.ndim == 3 else ""

    def place(index: tuple[int, ...]) -> tuple[str, str]:
        own = index[1:] if raw.ndim == 2 else (*index[1:], index[0]) if last else index
        element = tuple(i + 1 for i in own) if variable.by_columns else list(own)
        return f"{where}, element {element}", f"{raw[own]:g}"

    stack = raw[None] if raw.ndim == 2 else np.moveaxis(raw, 2, 0) if last else raw
    names = variable.axes[:2] if last else variable.axes[-2:]
    others = [name for name in variables if name != variable.name]
    left_out = [f"the variables {quoted(others)}"] if others else []
    return Matrix(source, stack, place, layout, left_out, [(axis, [name]) for axis, name in enumerate(names)])


def _choose(variables: dict[str, Variable], form: GainFormat, source: str, square: bool) -> Variable:
    if form.variable is not None:
        path = form.variable.lstrip("/")
        for name in (path, path.replace(".", "/"), path.replace("/value", "")):
            if name in variables:
                return variables[name]
        fault = f"has no variable {quoted(form.variable)}"
    else:
        # MATLAB keeps a scalar, such as the noise, as a 1 x 1 matrix.
        fitting = {
            name: each
            for name, each in variables.items()
            if each.dtype.kind in "fiucV" and _stack_axes(each.shape, square) and each.shape[1] > 1
            if (square or each.shape[-2] > 1) and (not each.obstacle or each.obstacle.sparse)
        }
        fault = "has several variables that may be the gains" if fitting else "has no matrix of gains"
        variables = fitting or variables
        if len(variables) == 1:
            return next(iter(variables.values()))
    if not variables:
        raise InputError(f"{source} holds no arrays. Unpack it, or save the gains in it as a numeric array.")
    listing = ", ".join(f"{quoted(name)} ({dimensions(v.shape)})" for name, v in list(variables.items())[:20])
    raise InputError(f"{source} {fault}. Name one with {option('variable', 'NAME')}: {listing}.")


def _stack_axes(shape: tuple[int, ...], square: bool) -> list[str]:
    """The places of the stack's axis that would leave matrices of the wanted kind."""
    if len(shape) not in (2, 3) or min(shape) < 1:
        return []
    return [end for end, (a, b) in (("first", shape[-2:]), ("last", shape[:2])) if a == b or not square]


def _stack_is_last(variable: Variable, form: GainFormat, source: str, square: bool) -> bool:
    shape, possible = variable.shape, _stack_axes(variable.shape, square)
    if not possible:
        raise InputError(
            f"{source} has shape {shape}, which is not a {'square ' * square}matrix or a stack of them. "
            "Save it as [rx, tx] or [instance, rx, tx]."
        )
    if len(shape) == 2:
        return False
    if form.stack not in (None, *possible):
        raise InputError(
            f"{source} has shape {shape}, so its instances are not on the {form.stack} axis. "
            f"Leave out {option('stack')}."
        )
    if form.stack is None and len(possible) == 2 and variable.by_columns and shape[0] > 1:
        raise InputError(
            f"{source} is {dimensions(shape)}, so either end may count the instances. Give "
            f"{option('stack', 'last')} for G(rx, tx, instance), or first for G(instance, rx, tx)."
        )
    return (form.stack or possible[0]) == "last"
