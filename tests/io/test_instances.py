import copy
import json
from pathlib import Path

import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core import files
from jaxopt_sc.io.instances import instance_document
from jaxopt_sc.io.loading import examples, find_model, model_names

FIXTURES = Path(__file__).parents[1] / "fixtures"


def example(name="vmi-3"):
    return files.plain(instance_document(sc.load(name).instance))


def changed(path, value, name="vmi-3"):
    document = node = example(name)
    *parents, last = path.split(".")
    for parent in parents:
        node = node[parent]
    if value is ...:
        del node[last]
    else:
        node[last] = value
    return document


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("data.capacity", ..., "data.capacity: is missing"),
        ("data.capacty", 1, "data.capacty: is not a known field; did you mean 'capacity'?"),
        ("data.min_sales", [1, 2], "data.min_sales: must list 3, one for each buyer, not 2"),
        ("data.min_sales", [1, [2], 3], "data.min_sales[1]: must be a number, not a list"),
        ("data.flow_cost", [1, -2, 3], "data.flow_cost[1]: must be at least 0, not -2"),
        ("data.flow_cost", [1, 2, float("nan")], "data.flow_cost[2]: must be a number, not NaN"),
        ("data.unit_cost", float("inf"), "data.unit_cost: must be finite"),
        ("data.unit_cost", None, "data.unit_cost: must be a number, not null"),
        ("data.capacity", True, "data.capacity: must be a number, not true"),
        ("data.capacity", "9", "without quotes"),
        ("data.truck_capacity", 0, "data.truck_capacity: must be above 0"),
        ("data.min_sales", [1, 3001, 1], "data.min_sales[1]: is 3001, above max_sales of 3000"),
        ("sets.buyer", 2.5, "sets.buyer: must have a whole number of members"),
        ("sets.buyer", 10**11, "sets.buyer: must have a whole number of members"),
        ("sets.buyer", ["a", "b", "a"], "sets.buyer: the label 'a' is used twice"),
        ("options.policy", "VMii", "options.policy: unknown value 'VMii'; did you mean 'vmi'?"),
        ("model", "green_vmi", "did you mean 'green-vmi'?"),
        ("format", 3, "format: version 3 is newer"),
        ("format", ..., "format: is missing"),
    ],
)
def test_a_fault_names_the_file_field_and_cause(tmp_path, path, value, message):
    file = tmp_path / "mine.json"
    file.write_text(json.dumps(changed(path, value)))
    with pytest.raises(sc.InputError) as caught:
        sc.load(file)
    assert str(caught.value).startswith(str(file)) and message in str(caught.value)


def test_all_faults_come_at_once():
    document = changed("data.capacity", -1)
    document["data"]["unit_cost"] = "x"
    with pytest.raises(sc.InputError, match=r"(?s)unit_cost.*capacity"):
        sc.load(document)


def test_sizes_are_limited_before_arrays_are_filled():
    with pytest.raises(sc.InputError, match="over the limit"):
        sc.load(changed("sets", {"product": 10**6, "supplier": 10**6, "tier": 3}, "flowers-low"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_labels_survive_any_unicode_encoding(tmp_path, encoding):
    document = changed("sets.buyer", ["تهران", "Köln", 7])
    (tmp_path / "a.json").write_bytes(json.dumps(document, ensure_ascii=False).encode(encoding))
    assert sc.load(tmp_path / "a.json").instance.sets["buyer"] == ("تهران", "Köln", "7")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"[1]", "one JSON object"),
        (b'{"a": 1,\n"b" 2}', "line 2"),
        (b'{"a": 1, "a": 2}', "given twice"),
        (b'{"name": "K\xf6ln"}', "not UTF-8"),
        (b"[" * 100_000, "nested too deeply"),
        (b'{"a": ' + b"9" * 5000 + b"}", "too many digits"),
    ],
    ids=range(7),
)
def test_unreadable_files(tmp_path, content, message):
    (tmp_path / "a.json").write_bytes(content)
    with pytest.raises(sc.InputError, match=message):
        sc.load(tmp_path / "a.json")


@pytest.mark.parametrize("model", model_names())
def test_examples_round_trip_and_damaged_ones_give_only_clean_errors(model, tmp_path):
    junk = [None, True, "x", -1, 0, 0.5, 1e300, 10**400, float("nan"), [], [[]], {}, [None], {"a": 1}]
    random, refused = np.random.default_rng(0), 0
    for name in examples(find_model(model)):
        document = example(name)
        files.write_json(tmp_path / "a.json", document)
        assert example(tmp_path / "a.json") == document
    for _ in range(300):
        node = damaged = copy.deepcopy(document)
        while True:
            key = (
                list(node)[random.integers(len(node))]
                if isinstance(node, dict)
                else random.integers(len(node))
            )
            if not isinstance(node[key], dict | list) or not node[key] or random.random() < 0.2:
                break
            node = node[key]
        node[key] = junk[random.integers(len(junk))]
        try:
            sc.load(damaged)
        except sc.InputError:
            refused += 1
    assert refused > 200


def test_stored_instance_of_format_1_opens_whole():
    data = sc.load(FIXTURES / "instance-1.json").data
    assert data.backorder_cost.tolist() == [10, np.inf] and data.buyer_space.tolist() == [3000, 3000]
    assert (data.flow_factor, data.max_orders, data.policy) == (0.5, np.inf, "buyer")


def test_stored_result_of_format_1_opens_whole(tmp_path):
    result = sc.Result.load(FIXTURES / "result-1.json")
    assert result.objectives["profit"] == pytest.approx(7558.78, abs=0.01) and result.plan["order"].shape == (
        3,
        4,
    )
    assert len(result.history) == result.generations and result.history[-1] == pytest.approx(
        7558.78, abs=0.01
    )
    result.save(tmp_path / "again.json")
    stored, again = (
        json.loads(path.read_text()) for path in (FIXTURES / "result-1.json", tmp_path / "again.json")
    )
    assert stored.items() <= again.items()


def test_a_failed_write_loses_nothing(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.json").write_text("earlier")
    monkeypatch.setattr(files.os, "fsync", full_disk)
    with pytest.raises(sc.InputError, match="No space left"):
        files.write_json(tmp_path / "a.json", {"a": 1})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
