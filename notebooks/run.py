"""Run the notebooks again, all or those named, and save them with their outputs."""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent


def run(path):
    """Return the notebook with new outputs, less the progress bars. A warning is an error."""
    notebook = nbformat.read(path, nbformat.NO_CONVERT)
    NotebookClient(notebook, timeout=None, record_timing=False, coalesce_streams=True).execute()
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            is_bar = output.get("data", {}).get("text/html", "").startswith("<progress")
            if output.get("name") == "stdout":
                output.text = re.sub(r"(?m)^Compiling for .*\n", "", output.text)
            if is_bar or output.get("text") == "":
                cell.outputs.remove(output)
            elif output.get("name") == "stderr":
                if "Warning" in output.text:
                    raise RuntimeError(f"{path.name} warned:\n{output.text}")
                lines = output.text.splitlines()
                output.text = "\n".join(line for line in lines if line and "%|" not in line)
                if not output.text:
                    cell.outputs.remove(output)
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec}
    return notebook


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(HERE.glob("*/*.ipynb"))):
        print(path.name, flush=True)
        nbformat.write(run(path), path)
