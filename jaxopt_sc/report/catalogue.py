"""The installed models, and each one's fields, as text."""

from rich.text import Text

from ..core.errors import InputError
from ..core.model import Model, Table
from ..core.schema import Parameter
from ..io.loading import examples, find_model, model_names
from .terminal import console, show_table


def _show_model(model: Model) -> None:
    out = console()
    out.print(Text(model.schema.name, "bold"))
    aims = (f"{'minimise' if aim.sign > 0 else 'maximise'} {name}" for name, aim in model.objectives.items())
    out.print(f"  {model.schema.summary}\n  objectives: {', '.join(aims)}\n  sizes: {model.sizes}")
    out.print(f"  examples: {', '.join(examples(model))}")


def show_models() -> None:
    for name in model_names():
        try:
            _show_model(find_model(name))
        except InputError as error:
            console().print(str(error))


def _allowed(parameter: Parameter) -> str:
    return ", ".join(filter(None, (parameter.allowed, parameter.null and f"null: {parameter.null}")))


def show_fields(model: Model) -> None:
    _show_model(model)
    schema = model.schema
    rows = [(p.name, ", ".join(p.over), p.meaning, p.unit, _allowed(p)) for p in schema.parameters]
    show_table(Table("Data", ("field", "for each", "meaning", "unit", "values"), rows), None)
    options = [(o.name, str(o.default).lower(), ", ".join(o.choices), o.meaning) for o in schema.options]
    show_table(Table("Options", ("option", "default", "choices", "meaning"), options), None)
    decisions = [(one.name, ", ".join(one.over), one.meaning) for one in schema.fixable.values()]
    show_table(Table("Decisions that can be fixed", ("decision", "for each", "meaning"), decisions), None)
