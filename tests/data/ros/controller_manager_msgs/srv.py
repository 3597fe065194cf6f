"""`ListControllers`, carried by a real service type whose answer is two lists of strings."""

from types import SimpleNamespace

from rcl_interfaces.srv import ListParameters as ListControllers


def _controllers(answer):
    pairs = zip(answer.result.names, answer.result.prefixes, strict=True)
    return [SimpleNamespace(name=name, state=state) for name, state in pairs]


ListControllers.Response.controller = property(_controllers)
