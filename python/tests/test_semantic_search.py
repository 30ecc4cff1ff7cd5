"""The example, with its real model, which the first run fetches from the model hub."""

import subprocess
import sys

from conftest import ROOT


def test_it_answers_by_document_and_embeds_only_what_has_changed(tmp_path):
    folder = tmp_path / "notes"
    (folder / "kitchen").mkdir(parents=True)
    (folder / "kitchen/bread.md").write_text("Knead flour, water and yeast, and bake the dough in a hot oven. " * 40)
    (folder / "bicycle.txt").write_text("Take the tyre off the rim, find the puncture, and glue a patch on the tube.")
    (folder / "STARS.TXT").write_text("A telescope shows the rings of Saturn on a clear night.")
    (folder / "empty.txt").touch()

    def ask(*arguments):
        command = [sys.executable, ROOT / "examples/semantic_search.py", folder, *arguments]
        ran = subprocess.run(command, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stderr
        return ran.stderr, [line.split()[1] for line in ran.stdout.splitlines()[1:]]

    said, files = ask("how do I make a loaf?")
    assert "embedded 4 of 4 files" in said and files[0] == "kitchen/bread.md" and len(set(files)) == 3

    (folder / "kitchen/bread.md").write_text("Simmer onions and carrots in stock to make a soup.")
    (folder / "STARS.TXT").unlink()
    said, files = ask("my bike has a flat")
    assert "embedded 1 of 3 files, and dropped 1" in said and files == ["bicycle.txt", "kitchen/bread.md"]

    said, files = ask("a loaf", "--where", 'folder = "kitchen" and text contains "dough"')
    assert "embedded 0 of 3 files" in said and files == []
