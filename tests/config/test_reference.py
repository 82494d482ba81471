import re
from pathlib import Path

import pytest

from gwodds.config.load import load_config, read_settings
from gwodds.config.reference import with_reference
from gwodds.config.root import Config
from gwodds.config.section import all_sections, sections_within

ROOT = Path(__file__).parents[2]


def test_the_reference_page_is_up_to_date():
    page = (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")
    cure = "run: python -m gwodds.config.reference docs/configuration.md"
    assert page == with_reference(page), cure


def test_every_setting_is_described():
    bare = [
        f"{section.__name__}.{name}"
        for section in all_sections(Config)
        for name, field in section.model_fields.items()
        if not field.description and not any(sections_within(field.annotation))
    ]
    assert bare == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/**/*.yaml")), ids=lambda path: path.stem)
def test_shipped_configs_are_valid_and_write_under_results(path):
    assert load_config(path).outdir.resolve().is_relative_to(ROOT.resolve() / "results")


@pytest.mark.parametrize("page", ["data.md", "how-to/use-a-cluster.md", "how-to/scan-a-run.md"])
def test_the_manuals_examples_are_valid(page, tmp_path):
    base, example = tmp_path / "base.yaml", tmp_path / "example.yaml"
    base.write_text("data: {source: files}")
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    examples = re.findall(r"```yaml\n(.*?)```", text, re.DOTALL)
    assert examples
    for example_text in examples:
        example.write_text(example_text, encoding="utf-8")
        read_settings([base, example])
