"""Every grc/*.block.yml, as GRC itself reads it."""

import ast
import re
from pathlib import Path

import pytest
import yaml
from gnuradio import fddcsi, gr
from gnuradio.grc.core.platform import Platform
from gnuradio.grc.core.schema_checker import BLOCK_SCHEME, Validator

DEFINITIONS = sorted((Path(__file__).parents[2] / "grc").glob("*.block.yml"))
each_definition = pytest.mark.parametrize(
    "path", DEFINITIONS, ids=lambda path: path.name.removesuffix(".block.yml")
)


@pytest.fixture(scope="module")
def platform():
    parts = gr.major_version(), gr.api_version(), gr.minor_version()
    platform = Platform(name="tests", prefs=gr.prefs(), version=gr.version(), version_parts=parts)
    platform.build_library()
    return platform


def place(platform, path):
    """The block with its defaults, beside a link."""
    graph = platform.make_flow_graph()
    graph.options_block.params["id"].set_value("example")
    graph.new_block("fddcsi_link").params["id"].set_value("link")
    block = graph.new_block(path.name.removesuffix(".block.yml"))
    block.params["id"].set_value("placed")
    graph.rewrite()
    graph.validate()
    return block


@each_definition
def test_it_loads_and_its_defaults_make_python(platform, path):
    definition, validator = yaml.safe_load(path.read_text()), Validator(BLOCK_SCHEME)
    assert validator.run(definition), validator.messages
    block = place(platform, path)
    assert block.category[0] == "FDD CSI"
    code = block.templates.render("make") or block.templates.render("var_make")
    used = {
        node.attr
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "fddcsi"
    }
    assert used and used <= set(fddcsi.__all__)


@each_definition
def test_it_documents_its_ports(path):
    definition = yaml.safe_load(path.read_text())
    # A port's description has a heading, as in "In, rx: ..." or "Inputs user and station: ...".
    headings = " ".join(re.findall(r"([^:.\n]+):", definition["documentation"]))
    for side, unnamed in (("inputs", "in|inputs?"), ("outputs", "out|outputs?")):
        for port in definition.get(side, []):
            name = port.get("id") or port.get("label") or unnamed
            assert re.search(rf"\b({name})\b", headings, re.IGNORECASE), f"nothing on {port}"
