"""Reading a suite: what it expands to, and how its mistakes are told."""

import re
import sys
from contextlib import closing, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.benchmark.planning.inspect_suite import Inspector
from orbitbench.benchmark.planning.plan import Plan
from orbitbench.benchmark.planning.reading import read_suite
from orbitbench.benchmark.workers.worker import Worker
from orbitbench.bundled import bundled_suites, template_of
from orbitbench.problems import PROBLEMS
from orbitbench.problems.reading.documents import read_toml
from orbitbench.registry import formulations_of

SUITE = """name = "Düsen"
seeds = [0, 1]
[[group]]
instances = ["gyro/quarter-turn"]
"""


@pytest.fixture(scope="module")
def plan():
    with closing(Worker(4096)) as worker:
        yield lambda suite: Plan(read_suite(suite), Inspector(worker, 120))


def group(**keys):
    return {"group": [{"instances": ["gyro/quarter-turn"], **keys}]}


def test_a_group_is_the_product_of_its_lists(plan, desk):
    desk.write("suites/cases/mine.toml", template_of("gyro"))
    suite = """
    [[group]]
    instances = ["gyro/sph*", "cases/*.toml", { name = "gyro/sphere", end_deg.psi = 30 }, "../bowl.py"]
    formulations = ["closed-form", "direct", { name = "euler", transcription = "trapezoid" }]
    solvers = ["slsqp", { name = "ipopt", label = "loose", tol = 1e-4 }]
    [[group]]
    instances = ["gyro/sphere"]
    formulations = ["closed-form"]
    """
    cases = plan(desk.write("suites/suite.toml", suite)).cases
    euler = "euler (transcription=trapezoid)"
    methods = [("closed-form", "none"), (euler, "scipy:slsqp"), (euler, "loose")]
    turns = ["gyro/sphere", "cases/mine.toml", "gyro/sphere (end_deg={'psi': 30})"]
    assert [case.labels for case in cases] == [
        *((turn, *method) for turn in turns for method in methods),
        ("../bowl.py", "direct", "scipy:slsqp"),
        ("../bowl.py", "direct", "loose"),
    ]
    assert cases[6].instance.data["end_deg"]["psi"] == 30
    assert len({case.key for case in cases}) == len(cases)


def test_an_included_suite_brings_its_cases_limits_and_best_values(plan):
    mine = plan(group() | {"include": ["classic"], "time_limit_s": 77})
    classic = plan("classic")
    assert [case.key for case in mine.cases[:-1]] == [case.key for case in classic.cases]
    assert mine.cases[-1].limits.time_s == 77
    assert mine.suite.best_known["classic/bryson-denham"] == 4


def test_a_model_file_that_does_not_load_keeps_a_row_for_each_method(plan, desk):
    desk.write("broken.py", "raise ValueError")
    cases = plan(group(instances=["broken.py"], formulations=["radau", "trapezoid"], solvers=["ipopt"])).cases
    assert [(case.formulation.label, case.instance.failure[0]) for case in cases] == [
        ("radau", "failed"),
        ("trapezoid", "failed"),
    ]


def test_all_mistakes_are_told_at_once(plan, desk):
    desk.write("heavy.toml", template_of("gyro").replace("rotor_speed_rad_s", "rotor_sped_rad_s"))
    suite = """
    time_limit = 3
    repeats = 0
    best_known = { "gyro/quarter" = 1 }
    [[group]]
    instances = ["gyro/quarter-turn", "gyro/quartr-turn", "heavy.toml", "absent.py", "gyros/*"]
    formulations = ["quaternoin", { name = "euler", transcripton = "trapezoid" }]
    solvers = ["ipotp", { name = "ipopt", toll = 1e-3 }]
    """
    with pytest.raises(ob.InputError, match=r"suite\.toml: 11 mistakes") as refusal:
        plan(desk.write("suite.toml", suite))
    cures = [
        "'time_limit_s'",
        "repeats",
        "'gyro/quarter-turn'",
        "'rotor_speed_rad_s'",
        "absent.py",
        "'gyro/*'",
    ]
    cures += ["'quaternion'", "'transcription'", "'ipopt'", "toll"]
    assert [cure for cure in cures if cure not in str(refusal.value)] == []


@pytest.mark.parametrize(
    ("suite", "words"),
    [
        ("dmeo", "Did you mean 'demo'"),
        ("absent.toml", "absent.toml"),
        (7, "not a int"),
        ({"include": ["clasic"]}, "Did you mean 'classic'"),
        ({}, "group: is missing"),
        ({"problem": "gyro"}, "is an instance, not a suite"),
        (group() | {"format": 2, "novel": 1}, "Upgrade orbitbench"),
        (group() | {"seeds": [1, 1]}, "seed twice"),
        (group() | {"time_limit_s": float("nan")}, "time_limit_s"),
        (group() | {"plugins": ["absent.py"]}, "no such file"),
        (group(instances=[]), "instances"),
        (group(solvers="ipopt"), "valid list"),
        (group(solvers=[{"tol": 1}]), "needs a name"),
        (group(solvers=[{"name": "ipopt", "label": "a"}, {"name": "slsqp", "label": "a"}]), "two different"),
        (group(solvers=["ipopt"] * 101) | {"seeds": list(range(1000))}, "limit of 100,000 runs"),
    ],
)
def test_a_mistake_names_its_cause(plan, suite, words):
    with pytest.raises(ob.InputError, match=words):
        plan(suite)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"jobs": 0}, "jobs"), ({"scheduler": ""}, "scheduler"), ({"out": "bowl.py/out"}, "cannot be written")],
)
def test_bad_arguments_are_refused_before_any_work(desk, arguments, words):
    with pytest.raises(ob.InputError, match=words):
        ob.bench(group(), **arguments)
    assert [file.name for file in desk.folder.iterdir()] == ["bowl.py"]


def test_a_folder_of_another_program_is_left_alone(desk):
    theirs = desk.write("site/manifest.json", '{"icons": []}')
    with pytest.raises(ob.InputError, match="another program"):
        ob.bench(group(), "site")
    assert list(theirs.parent.iterdir()) == [theirs]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_suite_reads_the_same_however_it_was_saved(desk, encoding):
    (desk.folder / "saved.toml").write_bytes(SUITE.replace("\n", "\r\n").encode(encoding))
    assert read_suite("saved.toml").suite == read_suite(desk.write("clean.toml", SUITE)).suite


def test_a_pattern_finds_neither_the_suite_nor_the_copies_in_a_result_folder(desk):
    for name in ("results/old/manifest.json", "results/old/sources/bowl.py", "sources/other.py", "case.toml"):
        desk.write(name, "")
    draft = read_suite(desk.write("suite.toml", SUITE))
    assert list(draft.targets("**/*.py")) == ["bowl.py", "sources/other.py"]
    assert list(draft.targets("*.toml")) == ["case.toml"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize("name", ["two\nlines.py", "latin\udcfc.py"])
def test_a_file_whose_name_is_no_text_is_refused(plan, desk, name):
    desk.write(name, "")
    with pytest.raises(ob.InputError, match="Rename the file"):
        plan(group(instances=["*.py"]))


def test_a_models_sources_are_the_users_files_that_it_reads(desk):
    desk.write("models/helper.py", "")
    desk.write("data/numbers.txt", "1")
    desk.write(".hidden/key.txt", "1")
    reads = ["data/numbers.txt", ".hidden/key.txt", ob.__file__, pytest.__file__]
    opening = f"import helper\nopen('log.txt', 'w').close()\nfor name in {reads}: open(name).close()\n"
    file = desk.write("models/mine.py", opening + (desk.folder / "bowl.py").read_text())
    with closing(Worker(4096)) as worker:
        sources = Inspector(worker, 120).model("mine", file, {}, 120).sources
    assert {path.name for path in sources} == {"mine.py", "helper.py", "numbers.txt"}


def test_reading_a_suite_runs_no_code(desk):
    desk.write("loud.py", "open('ran', 'w').close()")
    draft = read_suite(desk.write("suite.toml", "plugins = ['loud.py']\n[[group]]\ninstances = ['loud.py']"))
    assert list(draft.targets("loud.py")) == ["loud.py"]
    assert not (desk.folder / "ran").exists()


@given(st.binary(max_size=12), st.integers(0, len(SUITE)), st.sampled_from(["toml", "json"]))
def test_any_bytes_give_a_suite_or_an_input_error(desk, noise, place, ending):
    (file := desk.folder / f"noisy.{ending}").write_bytes(
        SUITE.encode()[:place] + noise + SUITE.encode()[place:]
    )
    with suppress(ob.InputError):
        assert read_suite(file).suite.group


KEYS = st.sampled_from(["name", "label", "problem", "seeds", "instances", "solvers", "best_known", "format"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@given(st.dictionaries(KEYS, VALUES, max_size=2), st.dictionaries(KEYS, VALUES, max_size=2))
def test_any_keys_give_a_plan_or_an_input_error(plan, desk, top, in_group):
    with suppress(ob.InputError):
        assert plan(group(**in_group) | top).cases


def test_each_problem_has_a_suite():
    assert set(bundled_suites()) == {"demo", "classic", "all", *PROBLEMS}


@pytest.mark.parametrize("name", [*PROBLEMS, "classic"])
def test_a_problems_suite_has_all_its_formulations_and_is_part_of_all(plan, name):
    cases = plan(name).cases
    assert {case.instance.label.partition("/")[0] for case in cases} == {name}
    assert {case.formulation.name for case in cases} >= set(formulations_of(cases[0].instance.problem))
    assert name in read_toml(bundled_suites()["all"])["include"]


@pytest.mark.slow
def test_the_demo_solves_every_problem_with_four_libraries(desk):
    status, printed, _ = desk.run("bench demo")
    table = ob.report("results/demo").table
    assert (status, set(table.status)) == (0, {"solved"})
    assert set(table.problem) >= set(PROBLEMS)
    assert {solver.partition(":")[0] for solver in table.solver} >= {"casadi", "scipy", "pygmo", "pyomo"}
    assert re.match(
        "instance +formulation +solver +status +success +objective +gap +build s +solve s", printed
    )
    assert all(f"{objective:.9g}" in printed for objective in table.objective)
