import json
import subprocess
import sys
from pathlib import Path

import pytest

import jaxopt_sc as sc
from jaxopt_sc.io.loading import locate, model_names


def edited(name, file, **data):
    document = json.loads(locate(name).read_text())
    document["data"] |= data
    Path(file).write_text(json.dumps(document))


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


def test_help_does_not_import_jax():
    code = "import sys, atexit; atexit.register(lambda: print('jax' in sys.modules))\n"
    code += "sys.argv[1:] = ['--help']\n"
    shown = python(code + "from jaxopt_sc.cli.main import main; main()")
    assert "solve" in shown and shown.endswith("False\n")


def test_importing_changes_no_setting_and_starts_no_backend():
    code = """
import jax
before = dict(jax.config.values)
from jaxopt_sc import *
from jaxopt_sc.io.loading import find_model, model_names
[find_model(name) for name in model_names()]
print(before.items() <= jax.config.values.items(), jax._src.xla_bridge.backends_are_initialized())"""
    assert python(code) == "True False\n"


def test_generate_writes_json_to_a_bare_name_and_csv_to_a_folder(run):
    assert run("generate green-vmi --size 2 bare")[0] == run("generate green-vmi --size 2 folder/")[0] == 0
    assert json.loads(Path("bare").read_text())["model"] == "green-vmi"
    assert sc.load("bare").data.max_sales.tolist() == sc.load("folder").data.max_sales.tolist()


def test_a_missing_device_is_bad_input(run):
    status, _, error = run("solve vmi-3 --device tpu")
    assert status == 2 and "device: JAX finds no tpu" in error


def test_solve_then_check_then_break_the_plan(run):
    status, shown, errors = run("solve flowers-low --out answer")
    assert (status, errors) == (0, "")
    assert all(text in shown for text in ("Feasible", "purchases", "bound   7,558.78", "0.0000%"))
    result = json.loads(Path("answer/result.json").read_text())
    assert (result["format"], result["model"], result["feasible"]) == (1, "supplier-pricing", True)
    assert result["gap"] < 1e-6 and sum(result["parts"].values()) == pytest.approx(
        result["objectives"]["profit"]
    )
    assert run("check flowers-low answer/result.json")[0] == 0

    result["plan"]["order"][0][0] = 100.5
    Path("edited.json").write_text(json.dumps(result))
    status, shown, _ = run("check flowers-low edited.json")
    assert status == 1 and all(
        name in shown for name in ("budget", "max_order", "order_whole", "product 1, supplier 1")
    )
    assert run("check vmi-3 edited.json")[0] == 2


def test_an_infeasible_instance_exits_1_and_names_the_constraint(run):
    edited("vmi-3", "tight.json", capacity=100)
    status, shown, _ = run("solve tight.json --algorithm exact --out answer")
    assert status == 1 and "no plan can meet" in shown
    result = sc.Result.load("answer/result.json")
    assert result.violations == {"capacity": 2900} and result.bound is None and result.proven_infeasible
    assert run("front tight.json --algorithm exact")[0] == 1


def test_front_and_one_of_its_points(run):
    status, shown, _ = run("front vmi-3 --method epsilon --algorithm exact --points 4 --out front")
    assert (
        status == 0
        and "knee" in shown
        and len(json.loads(Path("front/result.json").read_text())["front"]) == 4
    )
    assert "--point" in run("check vmi-3 front/result.json")[2]
    assert run("check vmi-3 front/result.json --point 4 --out chosen")[0] == 0
    assert sc.Result.load("chosen/result.json").objectives["emissions"] == pytest.approx(300)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve flowers-lo", "did you mean 'flowers-low'"),
        ("solve vmi-3 --algorithm dee", "did you mean 'de'"),
        ("solve vmi-3 --objective cost", "objective"),
        ("solve vmi-3 --time-limit nan", "--time-limit"),
        ("solve vmi-3 --population 2", "population"),
        ("solve vmi-3 --weights profit", "--weights"),
        ("solve vmi-3 --out taken.json/folder", "cannot be written"),
        ("solve result.json --out .", "not overwritten"),
        ("solve vmi-3 --out .", "not overwritten"),
        ("solve vmi-3 --checkpoint taken.json", "not overwritten"),
        ("front flowers-low", "two or more objectives"),
        ("check vmi-3 missing.json", "missing.json: cannot be read"),
        ("generate green-vmi --size 0 new.json", "size"),
        ("generate green-vmi --size 3 taken.json", "not overwritten"),
        ("models green", "model"),
    ],
)
def test_bad_input_exits_2_with_a_message(run, line, message):
    edited("vmi-3", "taken.json")
    edited("vmi-3", "result.json")
    before = Path("taken.json").read_text()
    status, shown, errors = run(line)
    assert (status, shown) == (2, "") and message in errors
    assert Path("taken.json").read_text() == Path("result.json").read_text() == before


@pytest.mark.parametrize("model", model_names())
def test_each_model_is_listed_described_and_generated(run, model):
    assert model in run("models")[1] and "meaning" in run(f"models {model}")[1]
    for file, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert run(f"generate {model} --size 3 --seed {seed} {file}.json")[0] == 0
    a, b, c = (json.loads(Path(f"{file}.json").read_text())["data"] for file in "abc")
    assert a == b != c and sc.load("a.json").instance.model == model


def test_labels_stay_text(run):
    document = json.loads(locate("vmi-3").read_text())
    document["sets"]["buyer"] = ["[red]a[/red]", "\x1b[2Jb", "تهران"]
    Path("labels.json").write_text(json.dumps(document))
    shown = run("solve labels.json --algorithm exact")[1]
    assert "[red]a[/red]" in shown and "تهران" in shown and "\x1b" not in shown
