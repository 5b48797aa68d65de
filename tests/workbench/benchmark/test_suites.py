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


def test_a_group_has_its_own_mode_or_else_the_suites(plan):
    own_keys = [
        {},
        {"without": []},
        {"without": "polish"},
        {"mode": "raw"},
        {"mode": "raw", "without": ["retry"]},
    ]
    groups = [group(**keys)["group"][0] for keys in own_keys]
    cases = plan({"without": ["scale", "retry"], "group": groups}).cases
    assert [(case.mode, case.without) for case in cases] == [
        ("robust", ("retry", "scale")),
        ("robust", ()),
        ("robust", ("polish",)),
        ("raw", ()),
    ]
    assert len({case.key for case in cases}) == 4
    assert {case.twin for case in cases} == {0}


def test_an_included_suite_keeps_only_a_mode_that_it_states():
    for included, outer in [("gyro", "raw"), ("raw", "robust")]:
        suite = read_suite({"include": [included], "mode": outer}).suite
        assert set(map(suite.mode_of, suite.group)) == {"raw"}


def test_a_pattern_finds_the_solvers_that_fit_and_a_name_is_kept_regardless(plan, desk):
    solvers = ["scipy:*", "*highs", "clara*", "!trust-constr", "eneev"]
    cases = plan(group(instances=["bowl.py"], formulations=["*"], solvers=solvers)).cases
    assert {case.formulation.label for case in cases} == {"direct"}
    fitting = {"scipy:differential-evolution", "scipy:slsqp", "clarabel", "highs"}
    fitting |= {"scipy:cobyqa", "scipy:l-bfgs-b", "scipy:nelder-mead"}
    assert {case.solver.label for case in cases} == fitting | {"eneev"}


POSES = """import orbitbench as ob
def pose(instance):
    model = ob.Model("one")
    model.minimize(model.variable("x", bounds=(0, 1)))
    return ob.Posed(model, read=dict)
def refuse(instance):
    raise ob.Stopped("unsupported", "Not this one.")
ob.register_formulation("gyro", "my-pose")(pose)
ob.register_formulation("gyro", "my-misfit")(refuse)
ob.register_formulation("gyro", "my-method")(lambda instance, solve: None)
"""


def test_a_pattern_finds_new_formulations_but_neither_methods_nor_misfits(desk):
    desk.write("poses.py", POSES)
    with closing(Worker(4096)) as worker:
        draft = read_suite(group(formulations=["my-*"]) | {"plugins": ["poses.py"]})
        assert [case.formulation.name for case in Plan(draft, Inspector(worker, 120)).cases] == ["my-pose"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("instance,best_known\ncases/bowl.py,1.5\n", "utf-8"),
        ("Optima\r\nName;Optimum\r\nbowl;1,5\r\nother;2,25\r\n", "utf-16"),
        ("file,kind,best_known\nbowl.py,qp,1.5\nklein1.mps,lp,infeasible\nopen.nl,nlp,\n", "utf-8-sig"),
        ("file,best\n.\\cases\\bowl.py,1.5\nother,#N/A\n", "utf-8"),
        ("instance\tobjective\nbowl\t9\ncases/bowl\t1.5\n", "utf-8"),
    ],
)
def test_best_known_values_may_come_from_a_table(plan, desk, text, encoding):
    desk.write("suites/cases/bowl.py", (desk.folder / "bowl.py").read_text())
    (desk.folder / "suites/best.csv").write_bytes(text.encode(encoding))
    instances = "['cases/bowl.py', { name = 'cases/bowl.py', aim = 0.5 }]"
    suite = desk.write("suites/suite.toml", f"best_known = 'best.csv'\n[[group]]\ninstances = {instances}")
    assert plan(suite).suite.best_known == {"cases/bowl.py": 1.5}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("instance,best_known\nquarter-turn,soon", "line 2, best_known"),
        ("instance,best_known\nquarter-turn,1\nquarter-turn,2", "line 3: 'quarter-turn' has another value"),
        ("instance,best_known\ngyro/quartr-turn,1", "Did you mean 'gyro/quarter-turn'"),
        ("instance,cost\nquarter-turn,1", "'best_known' is missing"),
    ],
)
def test_a_bad_table_of_best_known_values_is_refused(plan, desk, text, words):
    with pytest.raises(ob.InputError, match=words):
        plan(group() | {"best_known": desk.write("best.csv", text)})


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
        (group() | {"mode": "rwa"}, "mode: unknown mode 'rwa'. Choose from: robust, raw"),
        (group(mode=1), r"group\[0\].mode: unknown mode"),
        (group(without=["polsh"]), "without: unknown step 'polsh'. Did you mean 'polish'"),
        (group() | {"without": {"polish": True}}, "should be a list of steps"),
        (group() | {"best_known": "absent.csv"}, "best_known: .*absent.csv"),
        (group(solvers=["gurobi:*"]), "matches no installed solver"),
        (group(solvers=["*", "!ipotp"]), "Did you mean 'ipopt'"),
        (group(formulations=["*", "!eulr"]), "Did you mean 'euler'"),
        (group(formulations=["closed*"]), "nothing that its patterns match fits"),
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
    [
        ({"mode": "rough"}, "unknown mode"),
        ({"without": ["polsh"]}, "'polish'"),
        ({"jobs": 0}, "jobs"),
        ({"scheduler": ""}, "scheduler"),
        ({"out": "bowl.py/out"}, "cannot be written"),
    ],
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
        sources = Inspector(worker, 120).open_model("mine", file, {}, 120).sources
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
    assert set(bundled_suites()) == {
        "demo",
        "classic",
        "all",
        "raw",
        "hock-schittkowski",
        "cutest-small",
        *PROBLEMS,
    }


@pytest.mark.parametrize("name", [*PROBLEMS, "classic"])
def test_a_problems_suite_has_all_its_formulations_and_is_part_of_all(plan, name):
    cases = plan(name).cases
    assert {case.instance.label.partition("/")[0] for case in cases} == {name}
    assert {case.formulation.name for case in cases} >= set(formulations_of(cases[0].instance.problem))
    assert name in read_toml(bundled_suites()["all"])["include"]


@pytest.mark.slow
def test_the_suite_raw_has_every_formulation_and_no_method(plan):
    cases = plan("raw").cases
    assert {case.mode for case in cases} == {"raw"}
    assert {(case.instance.problem, case.formulation.name) for case in cases} == {
        (problem, name)
        for problem in [*PROBLEMS, "optimal-control"]
        for name, formulation in formulations_of(problem).items()
        if formulation.kind == "formulation"
    }


@pytest.mark.slow
def test_the_demo_solves_every_problem_with_four_libraries(desk):
    status, printed, _ = desk.run("bench demo")
    table = ob.report("results/demo").table
    assert (status, set(table.status)) == (0, {"solved"})
    assert set(table.problem) >= set(PROBLEMS)
    assert {solver.partition(":")[0] for solver in table.solver} >= {"casadi", "scipy", "pygmo", "pyomo"}
    header = "instance +formulation +solver +status +success +objective +gap +bound +optimality +build s"
    assert re.match(header + " +solve s", printed)
    assert all(f"{objective:.9g}" in printed for objective in table.objective)
