"""Run the package's pure functions under JAX, from their own source.

`translate` compiles a function's source again, with `math` and `np` standing for `jax.numpy`. JAX
cannot branch on data, so conditional expressions, and `if` statements that return, become
`lax.cond`. Any other `if` on data raises JAX's own error.
"""

import __future__

import ast
import builtins
import dataclasses
import functools
import inspect
import math
import types

import jax
import jax.numpy as jnp
import numpy as np

from vmf_gravity.compiler import structs, vectors
from vmf_gravity.estimation.strapdown.state import Entry
from vmf_gravity.estimation.tilt import features
from vmf_gravity.estimation.tilt.inputs import Settings

jax.config.update("jax_enable_x64", True)


def _choose(condition, then, otherwise):
    if isinstance(condition, jax.core.Tracer):
        return jax.lax.cond(condition, then, otherwise)
    return then() if condition else otherwise()


_BUILTINS = vars(builtins) | {
    "min": jnp.minimum,
    "max": jnp.maximum,
    "float": lambda x: x,
    "_choose": _choose,
    "_And": jnp.logical_and,
    "_Or": jnp.logical_or,
    "_Not": jnp.logical_not,
}


def _call(name, *arguments):
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _array(values):
    """Without the barrier, XLA computes each element anew at every use, and compiles slowly."""
    return jnp.array(jax.lax.optimization_barrier(values))


_NUMPY = types.SimpleNamespace(**vars(jnp) | {"array": _array})
# XLA's newer code generator takes many times as long on the gradient of a batch.
jit = functools.partial(jax.jit, compiler_options={"xla_cpu_use_fusion_emitters": False})


class _Select(ast.NodeTransformer):
    def visit_IfExp(self, node):
        node, no_arguments = self.generic_visit(node), ast.parse("lambda: 0").body[0].value.args
        branches = [ast.Lambda(no_arguments, branch) for branch in (node.body, node.orelse)]
        return _call("_choose", node.test, *branches)

    def visit_BoolOp(self, node):
        name = f"_{type(node.op).__name__}"
        return functools.reduce(functools.partial(_call, name), self.generic_visit(node).values)

    def visit_UnaryOp(self, node):
        node = self.generic_visit(node)
        return _call("_Not", node.operand) if isinstance(node.op, ast.Not) else node


def _with_early_returns_selected(body):
    for n, statement in enumerate(body):
        if isinstance(statement, ast.If) and isinstance(statement.body[-1], ast.Return):
            then, rest, choice = ast.parse(
                "def _then(): pass\ndef _rest(): pass\nreturn _choose(0, _then, _rest)"
            ).body
            then.body = statement.body
            rest.body = _with_early_returns_selected(statement.orelse + body[n + 1 :])
            choice.value.args[0] = statement.test
            return [*body[:n], then, rest, choice]
    return body


class _Module:
    def __init__(self, module):
        self._module = module

    def __getattr__(self, name):
        return translate(getattr(self._module, name))


@functools.cache
def _translated(function):
    tree = _Select().visit(ast.parse(inspect.getsource(function)))
    definition = tree.body[0]
    definition.decorator_list, definition.body = [], _with_early_returns_selected(definition.body)
    ast.increment_lineno(ast.fix_missing_locations(tree), function.__code__.co_firstlineno - 1)
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    names = {name: translate(x) for name, x in function.__globals__.items() if name in used}
    names["__builtins__"] = _BUILTINS
    flags = __future__.annotations.compiler_flag
    exec(compile(tree, function.__code__.co_filename, "exec", flags), names)
    return names[function.__name__]


def translate(value):
    """The JAX form of a function or a module of the package. Anything else stays as it is."""
    if value is math or value is np:
        return _NUMPY
    if value is vectors.elements:
        return tuple
    if value is features.to_inputs:  # Training leaves out how earlier noise changes the features.
        return lambda groups: jax.lax.stop_gradient(_translated(value)(groups))
    if isinstance(value, types.ModuleType) and value.__name__.startswith("vmf_gravity"):
        return _Module(value)
    if isinstance(value, types.FunctionType) and value.__module__.startswith("vmf_gravity"):
        return _translated(value)
    return value


@functools.cache
def _register(cls):
    """Let JAX take a struct, and the structs in it, as trees of arrays."""
    fields = structs.fields_of(cls())
    jax.tree_util.register_dataclass(cls, data_fields=list(fields), meta_fields=[])
    for value in fields.values():
        if dataclasses.is_dataclass(value):
            _register(type(value))


_register(Entry)
_register(Settings)


def columns(records, example):
    """Packed structs as one struct like `example`, with an array in place of each number."""
    if fields := structs.fields_of(example):
        return type(example)(*(columns(records[name], x) for name, x in fields.items()))
    if isinstance(example, tuple):
        return tuple(columns(records[:, n], x) for n, x in enumerate(example))
    return np.array(records)
