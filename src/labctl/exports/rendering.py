"""The text of an export: its templates, and where its model came from."""

import math
import re
import textwrap
from importlib import resources

import jinja2

import labctl
from labctl.models.model import Model
from labctl.report.model_text import described, valid_range

Files = dict[str, bytes]  # by name


def rendered(folder: str, **values: object) -> Files:
    """Return the files of a folder of templates. Those that end in .jinja are filled in, and the rest are copied."""
    environment = jinja2.Environment(
        trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["number"] = lambda value: "NAN" if math.isnan(value) else f"{value + 0.0:.12g}"
    environment.filters["ascii"] = lambda text: text.encode("ascii", "backslashreplace").decode()
    files = {}
    for template in (resources.files("labctl.exports") / "templates" / folder).iterdir():
        if template.is_file():
            text = template.read_text(encoding="utf-8")
            if template.name.endswith(".jinja"):
                text = environment.from_string(text).render(values, version=labctl.__version__)
            files[template.name.removesuffix(".jinja")] = text.encode()
    return files


def origin_of(model: Model) -> list[str]:
    """Return lines that describe a model. Its names keep no character that means something in C or Markdown."""
    names = [re.sub(r"[^\w .,+=-]", "_", source.name) for source in model.sources]
    ranges = [
        "{} from {} to {} {}".format(quantity, low, high, unit.replace("°", "deg"))
        for name, low, high in valid_range(model)[1:]
        for quantity, unit in [name.replace("Temp", "temp").replace("Curr", "curr").split(" / ")]
    ]
    text = f"Written by labctl {labctl.__version__}. {described(model)} It holds for {', '.join(ranges)}."
    if names:
        text += f" It was fitted to {', '.join(names[:3])}{f' and {len(names) - 3} more' * (len(names) > 3)}."
    return textwrap.wrap(text, 110)
