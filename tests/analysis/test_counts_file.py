import json
from collections import Counter, defaultdict

import numpy as np
import pytest

import qcp
from qcp import InputError
from qcp.shots.shots import ShotOptions
from qcp.shots.unordered.results import read_results


def read_counts(path, bits=3):
    return {
        result.name: {f"{key:0{bits}b}": count for key, count in result.tally.counts.items()}
        for result in read_results(path, bits, ShotOptions())
    }


COUNTS = {"k0.qasm": {"001": 5, "000": 0}, "k1.qasm": {"010": 1200}}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(COUNTS, indent=2).replace("\n", "\r\n"),
        f"Run of Monday\n\n{COUNTS}",
        '{"k0.qasm": {"001": 5.0, "000": "0",}, // first\n "k1.qasm": {"010": 1.2e3},}',
        "k0.qasm,001,5\nk0.qasm,000,0\nk1.qasm,010,1200\n",
        'Run 3, Monday\n\nName;Key;Count\nk0.qasm;\'001;5\n;;\nk1.qasm;="010";1200\nk0.qasm;000;0',
        "count\tfile\tbitstring\n5\tk0.qasm\t001\n0\tk0.qasm\t000\n1200\tk1.qasm\t010",
        "```\nname,note,key,count\nk0.qasm,,001,5\nk0.qasm,ok,000,0\nk1.qasm,,010,1200\n```",
        "k0.qasm  001  5\nk0.qasm  000  0\nk1.qasm  010  1200",
    ],
)
def test_counts_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "counts").write_bytes(text.encode(encoding))
    assert read_counts(tmp_path / "counts") == COUNTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": {"01": 1, "01": 2}}', "'01' appears twice"),
        ('{"a": {"01": 1, "01 ": 2}}', "'01' appears twice"),
        ('{"a": {"01": 1}, "a": {"10": 2}}', "'a' appears twice"),
        ("a,01,1\na,01,2", "line 2: the key '01' appears twice"),
        ('{"a": {"01": -1}}', "'a': the count of '01': must be at least 0"),
        ('{"a": {"01": 2.5}}', "whole number, got 2.5"),
        ('{"a": {"01": 0.5}}', "only probabilities"),
        ('{"a": {"01": true}}', "whole number, got True"),
        ('{"a": {"01": NaN}}', "whole number, got nan"),
        ('{"a": {"01": 1e30}}', "at most"),
        ("name,key,count\na,01,1,200", "line 2: expected name, key and count"),
        ("a;01;1.200", "whole number, got '1.200'"),
        ("a.qasm,01,\na.qasm,10,2", "line 1: expected name, key and count"),
        ("a.qasm,01,five\na.qasm,10,2", "line 1: the count of '01'"),
        ('{"01": 5, "a": {"01": 5}}', "exported file's name"),
        ('{"measurements": 5}', "not a string of 0s and 1s"),
        ('{"measurements": [[1.0, 0], [0, null]]}', "0s and 1s in a row of bits"),
        ("01,5\n10,7", "key and count under that header"),
        ("key,probability\n01,0.5\n10,0.5", "only probabilities"),
        ("key,n\n01,5\n10,7", "key and count under that header"),
        ('{"a": {"01": 5}}\n{"b": {"01": 5}}', "line 2 is not valid JSON"),
        ("{}", "holds no counts"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    (tmp_path / "counts.json").write_text(text)
    with pytest.raises(InputError, match=rf"counts\.json: .*{message}"):
        read_counts(tmp_path / "counts.json", 2)


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """An export whose key 0001 names change point 0 and 0010 names 1, and its template."""
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 3), "online")
    folders = [tmp_path_factory.mktemp(name) for name in ("all", "template")]
    qcp.export(tester, folders[0])
    qcp.export(tester, folders[1], template=True)
    return folders


SEEN = {"0001": 7, "0000": 3}
ROWS = [[1, 0, 0, 0]] * 7 + [[0, 0, 0, 0]] * 3
BRAKET = {"braketSchemaHeader": {"name": "result", "version": "1"}, "measurements": ROWS}


@pytest.mark.parametrize("name", ["change_point_0.qasm", 0, np.int64(0)], ids=repr)
@pytest.mark.parametrize(
    "entry",
    [
        Counter(SEEN),
        defaultdict(int, SEEN),
        {np.str_(key): np.int64(count) for key, count in SEEN.items()},
        ["0001"] * 7 + ["0000"] * 3,
        BRAKET,
    ],
    ids=lambda entry: type(entry).__name__,
)
def test_what_python_holds_is_read_alive_and_printed(exports, save, name, entry):
    for counts in ({name: entry}, save("counts.txt", repr({name: entry}))):
        assert qcp.analyze(exports[0], counts).counts.tolist() == [[7, 0, 0, 0, 3]]
    for counts in (entry, save("counts.txt", repr(entry))):
        assert qcp.locate(exports[1], counts).answers == {0: 7}


def test_names_may_stand_under_any_heading(save):
    assert read_counts(save("counts.csv", "run,key,count\na,01,5"), 2) == {"a": {"01": 5}}


def test_a_lone_circuit_needs_no_name(exports, save):
    for text in ('{"0010": 69, "0000": 31}', "count;key;note\n69;0010;ok\n31;0000;"):
        assert qcp.locate(exports[1], save("counts", text)).change_point == 1
        with pytest.raises(InputError, match="under each file's name"):
            qcp.analyze(exports[0], save("counts", text))


@pytest.mark.parametrize("side", ["right", "left"])
def test_brakets_rows_have_one_bit_order(exports, save, side):
    path = save("result.json", json.dumps(BRAKET))
    with pytest.warns(qcp.QcpWarning, match="is not used"):
        assert qcp.locate(exports[1], path, bit_order=side).answers == {0: 7}


def test_decimal_keys_are_read_where_a_digit_proves_them(exports, save):
    counts = {0: {1: 7, 0: 3}, 1: {2: 6, 0: 4}}
    for given in (counts, save("a.json", json.dumps(counts)), save("b.txt", repr(counts))):
        assert qcp.analyze(exports[0], given).counts.tolist() == [[7, 0, 0, 0, 3], [0, 6, 0, 0, 4]]
    for key, message in (("10", "decimal, or may have lost their leading"), ("16", "has 5 bits")):
        with pytest.raises(InputError, match=message):
            qcp.analyze(exports[0], {1: {key: 5, "0": 5}})


@pytest.mark.parametrize(
    "text", [",1,010,70\n,1,000,30", "Job 17\n1 010 70\n1 000 30", "id,state,n\n1,010,70\n1,000,30"]
)
def test_counts_under_a_title_that_suggests_shots(text, save):
    assert read_counts(save("counts.txt", text)) == {"1": {"010": 70, "000": 30}}


@pytest.mark.filterwarnings("ignore:.*IQ points are not read")
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("circuit,shot,key", "k1.qasm,{n},010"),
        ("circuit,gain,key", "k1.qasm,{n}.5,010"),
        ("key,time,job", "010,{n}.5,a"),
        ("bits,I,Q", "010,0.{n},-0.{n}"),
    ],
)
def test_three_columns_of_shots_are_no_counts(header, row, save):
    text = "\n".join([header, *(row.format(n=n) for n in range(12))])
    assert read_counts(save("shots.csv", text)) == {None: {"010": 12}}


def test_a_key_is_never_taken_for_a_count(save):
    with pytest.raises(InputError, match="'010' is no count"):
        read_counts(save("shots.csv", "k1.qasm,0,010\nk1.qasm,1,010"))


def test_pairs_of_a_key_and_a_count(save):
    pairs = {"1": Counter({"010": 5, "000": 2}).most_common()}
    for source in pairs, save("counts.json", json.dumps(pairs)):
        assert read_counts(source) == {"1": {"010": 5, "000": 2}}


def test_the_counts_of_several_runs_under_one_name_are_added():
    def result(counts):
        header = {"name": "mine", "memory_slots": 3, "creg_sizes": [["c", 3]]}
        run = {"header": header, "shots": 10, "success": True, "data": {"counts": counts}}
        return {"backend_name": "mine", "success": True, "results": [run]}

    runs = [result({"0x2": 7, "0x0": 3}), result({"0x2": 6, "0x1": 4})]
    assert read_counts({1: {"runs": runs}}) == {"1": {"010": 13, "000": 3, "001": 4}}


def test_results_of_which_only_some_show_their_signs_are_refused():
    results = {0: np.array([[1, -1, 1]] * 5), 1: np.ones((5, 3), int)}
    with pytest.raises(InputError, match="--encoding signs"):
        read_counts(results)


def test_a_folder_that_is_named_after_a_circuit_names_its_files(tmp_path):
    for point in 10, 2:
        (tmp_path / f"change_point_{point}").mkdir()
        (tmp_path / f"change_point_{point}/counts.json").write_text('{"010": 5}')
    for pattern in "*", "*/counts.json":
        results = read_results(sorted(tmp_path.glob(pattern)), 3, ShotOptions())
        assert [result.hint for result in results] == ["change_point_10", "change_point_2"]


def test_a_title_of_three_cells_is_no_header_of_shots(save):
    text = "Results,,x\nk1.qasm,010,70\nk1.qasm,000,30"
    assert read_counts(save("counts.txt", text)) == {"k1.qasm": {"010": 70, "000": 30}}
    # A line with a key in it is a row, and this one is damaged.
    with pytest.raises(InputError, match="line 1"):
        read_counts(save("counts.txt", "1000 shots each\nk1.qasm 010 70\nk1.qasm 000 30"))


def test_counts_whose_rows_leave_out_their_name_are_refused(save):
    with pytest.raises(InputError, match="expected name, key and count"):
        read_counts(save("counts.csv", "circuit,result,n\nk1.qasm,010,700\n,000,300"))


def test_a_table_of_shots_may_end_with_a_blank_first_cell(save):
    text = "job,shot,key,duration\nA,0,010,35\n,1,010,36\n,2,000,37"
    assert read_counts(save("shots.csv", text)) == {None: {"010": 2, "000": 1}}


@pytest.mark.parametrize(
    "pairs", [[("010", 7), ("000", 3), ("010", 2)], [("010", 1_700_000), ("000", 1_700_001)]]
)
def test_pairs_that_may_be_shots_are_refused(pairs):
    with pytest.raises(InputError, match="may be counts or shots"):
        read_counts({1: pairs})


def test_a_folder_does_not_name_a_list_of_results(tmp_path):
    (folder := tmp_path / "change_point_2").mkdir()
    (folder / "all.json").write_text('[{"001": 5}, {"010": 5}]')
    assert [result.hint for result in read_results(folder, 3, ShotOptions())] == [None, None]
