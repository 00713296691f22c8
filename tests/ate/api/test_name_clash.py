"""A lab's own `instruments` or `reports`. These tests need fresh processes, which have imported neither."""

import os
import subprocess
import sys

import pytest

LAB_CODE = "print('the lab code ran')\nMINE = True\n"


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")


def python(folder, *arguments, env=None):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, encoding="utf-8")


@pytest.mark.parametrize(
    "file", ["instruments.py", "reports.py", "instruments/__init__.py", "reports/__init__.py"]
)
def test_a_script_and_the_command_name_the_file(file, tmp_path):
    write(tmp_path / file, LAB_CODE)
    write(tmp_path / "script.py", "from ate import run")
    in_the_way = f"{tmp_path / file.split('/')[0]} is in the way"
    script = python(tmp_path, "script.py")
    assert f"ImportError: {in_the_way}" in script.stderr
    assert "Rename it" in script.stderr
    command = python(tmp_path, "-m", "ate", "parts")
    assert (command.returncode, command.stdout) == (2, "")
    assert command.stderr.startswith(f"ate: {in_the_way}")


def test_one_that_was_imported_first_and_the_script_itself_are_both_named(tmp_path):
    write(tmp_path / "instruments.py", LAB_CODE)
    write(tmp_path / "reports.py", "import instruments, ate\nate.load('run')")
    said = python(tmp_path, "reports.py").stderr
    assert "instruments.py is in the way" in said
    assert "reports.py is in the way" in said


def test_the_installed_command_names_one_on_pythonpath(tmp_path):
    write(tmp_path / "lab/instruments.py", LAB_CODE)
    write(tmp_path / "launcher.py", "import sys\nfrom ate.cli import main\nsys.exit(main())")
    paths = [str(tmp_path / "lab"), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
    done = python(tmp_path, "launcher.py", "parts", env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)})
    assert done.returncode == 2
    assert "instruments.py is in the way" in done.stderr


def test_plain_folders_of_those_names_do_no_harm(tmp_path):
    write(tmp_path / "reports/lot.html", "")
    write(tmp_path / "instruments/notes.py", "")
    done = python(tmp_path, "-m", "ate", "limits", "HY2131-AF1A")
    assert (done.returncode, done.stderr) == (0, "")


def test_the_pytest_plug_in_leaves_such_a_project_alone(tmp_path):
    write(tmp_path / "instruments.py", LAB_CODE)
    write(tmp_path / "reports/__init__.py", LAB_CODE)
    test = "import instruments, reports\ndef test_mine(): assert instruments.MINE and reports.MINE"
    write(tmp_path / "test_lab.py", test)
    only_ours = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}  # the others are slow to start
    done = python(tmp_path, "-m", "pytest", "-q", "-p", "ate.pytest_plugin", env=only_ours)
    assert done.returncode == 0, done.stdout + done.stderr
