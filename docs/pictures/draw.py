"""Draw the manual's pictures from the examples. Tables need LibreOffice and Poppler."""

import contextlib
import re
import runpy
import shutil
import subprocess
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent


def photograph(document):
    """Render the first page of a Word file, cut down to its table."""
    subprocess.run(["soffice", "--headless", "--convert-to", "pdf", document], check=True)
    to_png = ["pdftoppm", "-png", "-r", "120", "-singlefile", f"{document.stem}.pdf"]
    subprocess.run([*to_png, document.stem], check=True)
    page = Image.open(document.with_suffix(".png")).convert("L")
    table = page.crop(ImageOps.invert(page).getbbox())
    ImageOps.expand(table, 12, "white").save(document.with_suffix(".png"))


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    shutil.copytree(ROOT / "examples" / "data", "examples/data")
    for name in ("cohort", "trial", "case_control", "meta_analysis"):
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    page = (ROOT / "docs" / "reports.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), {})
    for document in Path().glob("*_table.docx"):
        photograph(document)
    manual = "".join(page.read_text("utf-8") for page in HERE.parent.glob("*.md"))
    for name in set(re.findall(r"pictures/(\w+\.png)", manual)):
        shutil.copy(name, HERE)
