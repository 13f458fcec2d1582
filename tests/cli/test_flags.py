"""What the flags mean and which are refused. Nothing here fits a model."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import fuzzyjax as fj
from fuzzyjax import families, partitions, penalties
from fuzzyjax.cli import files
from fuzzyjax.cli.arguments import parser
from fuzzyjax.cli.assembly import assemble
from fuzzyjax.cli.choosing import choose_columns
from fuzzyjax.cli.columns import Columns
from fuzzyjax.partitions import Entropy, Fuzzy, Graded, Hard, Mixture, Noise, Trimmed

TABLE = """\
lo,mid,hi,s,town,shape,gap,below
1,2,5,0.5,Ulm,normal,1,1
2,4,6,1,Bonn,parabolic,,-1
3,7,8,2,NA,0.25,3,-2
"""


@pytest.fixture(autouse=True)
def _table(_in_a_scratch_folder):
    Path("t.csv").write_text(TABLE)


def mixture(**options):
    return fj.RegressionMixture(**{"partition": Mixture(), "common": []} | options)


def prepared(line, *more):
    arguments = parser().parse_args([*line.split(), *more])
    table = files.read(arguments)
    columns = choose_columns(table, arguments).coded(table, arguments.categorical)
    assert Columns.from_dict(json.loads(json.dumps(columns.to_dict()))) == columns
    return assemble(arguments, table, columns), columns.sample(
        table, allow_missing=True, has_factors=False
    )


@pytest.mark.parametrize(
    ("word", "parts"),
    [
        ("mid:s", [2, 0.5, 0.5]),
        ("MID:s:hi", [2, 0.5, 5]),
        ("lo..mid..hi", [2, 1, 3]),
        ("lo..hi", [3, 2, 2]),
    ],
)
def test_a_fuzzy_number_is_written_alike_for_y_and_x(word, parts):
    y = prepared(f"regress t.csv --y {word} --x below")[1].y[0, 0]
    x = prepared(f"regress t.csv --y below --x {word}")[1].X[0, 0]
    assert [y.center, y.left, y.right] == [x.center, x.left, x.right] == parts


def test_names_may_contain_the_separators(run):
    Path("n.csv").write_text('t,t:u,u,w..cm.,e,"a,b",u:e\n1,2,3,4,5,6,7\n')
    sample = prepared("regress n.csv --y t:u --x w..cm...e a,b")[1]
    assert (sample.y[0], sample.X.columns) == (2, ("w..cm...e", "a,b"))
    assert (sample.X.center.tolist(), sample.X.left.tolist()) == ([[4.5, 6]], [[0.5, 0]])
    assert "can be read as" in run("regress n.csv --y t:u:e").error


@pytest.mark.parametrize(
    ("word", "areas"),
    [
        ("parabolic", [2 / 3, 2 / 3]),
        ("0.25:rectangular", [0.25, 1]),
        ("shape", [[np.sqrt(np.pi) / 2, 2 / 3, 0.25]] * 2),
        ("s", [[0.5, 1, 2]] * 2),
    ],
)
def test_profiles(word, areas):
    y = prepared(f"regress t.csv --y lo..hi --x mid --profile {word}")[1].y
    np.testing.assert_allclose(y[:, 0].profile, areas)


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        ("--weights s", ["lo", "hi", "gap", "below"]),
        ("--exclude lo..hi gap,below --categorical s", ["s=1", "s=2"]),
        ("--x hi,lo --x town", ["hi", "lo", "town=Ulm"]),
        ("--x town --not-missing NA", ["town=NA", "town=Ulm"]),
    ],
)
def test_the_inputs(flags, names):
    assert prepared(f"regress t.csv --y mid {flags}")[1].X.columns == names


def test_text_dates_and_empty_columns_are_no_default_inputs(capsys):
    Path("d.csv").write_text("name,day,notes,x\nAda,01.03.2024,,1\nBo,02.03.2024,,2\n")
    assert prepared("cmeans d.csv")[1].X.columns == ["x"]
    assert "'name', 'day', 'notes'" in capsys.readouterr().err


def test_the_reader_takes_its_flags():
    Path("r.txt").write_bytes("о\nа!б\n1.234!2\n".encode("cp1251"))
    flags = "--encoding cp1251 --separator ! --decimal , --header-line 2"
    assert prepared(f"cmeans r.txt {flags}")[1].X.to_dicts() == [{"а": 1234, "б": 2}]


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        (
            "clusterwise --y mid --x lo town --common town --degree 2 --no-intercept --m 1.5",
            fj.ClusterwiseRegression(
                partition=Fuzzy(1.5), common=["town"], degree=2, intercept=False
            ),
        ),
        (
            "clusterwise --y mid --x lo --gate --mixture --common-variance --trim 0.1",
            fj.RegressionMixture(
                partition=Trimmed(Mixture(), 0.1),
                **{"gate": ["lo"], "inputs": ["lo"], "common": [], "common_variance": True},
            ),
        ),
        (
            "cmeans --clusters 4 --hard --noise 4 --starts 5 --seed 7 --tol 0.1 --max-iter 9",
            fj.FuzzyCMeans(
                4, partition=Noise(Hard(), 4), n_starts=5, random_state=7, tol=0.1, max_iter=9
            ),
        ),
        (
            "varieties --components 2 --temperature 3 --noise --select-variables --robust-scale 5",
            fj.FuzzyCVarieties(
                n_components=2,
                partition=Noise(Entropy(3)),
                variable_partition=Graded(Entropy()),
                robust_scale=5.0,
            ),
        ),
        (
            "regress --y mid --method lms --breakdown 0.2 --cutoff 3 --starts 50",
            fj.RobustLRRegression("lms", breakdown=0.2, cutoff=3.0, n_starts=50),
        ),
        (
            "regress --y mid --method diamond --intercept crisp --max-nodes 9",
            fj.DiamondRegression("crisp", max_nodes=9),
        ),
        (
            "stepwise --y mid --intercept symmetric --enter 0.2 --remove 0.1 --min-tolerance 0.3",
            fj.StepwiseRegression(
                fj.DiamondRegression("symmetric"), enter=0.2, remove=0.1, min_tolerance=0.3
            ),
        ),
        (
            "stepwise --y mid --method ls --direction forward",
            fj.StepwiseRegression(fj.LRRegression(), direction="forward"),
        ),
        (
            "clusterwise --y mid --x lo --family Negative-Binomial --exposure HI --zero-inflated",
            mixture(family="negative_binomial", exposure="hi", zero_inflated=True, inputs=["lo"]),
        ),
        (
            "clusterwise --y mid --x lo --family binomial --link probit --trials hi --offset s",
            mixture(
                family=families.Binomial(link="probit"), trials="hi", offset="s", inputs=["lo"]
            ),
        ),
        (
            "clusterwise --y mid --x lo --family student --df --penalty lasso --strength 2",
            mixture(family=families.StudentT(df=None), penalty=penalties.Lasso(2.0)),
        ),
        (
            "clusterwise --y mid --x lo --penalty elastic-net --strength 2 --l1-ratio 0.1",
            mixture(penalty=penalties.ElasticNet(2.0, 0.1)),
        ),
        (
            "clusterwise --formula mid~lo|s --random-intercept --gate --weight-type sampling",
            mixture(formula="mid~lo|s", random_intercept=True, gate=True, weight_type="sampling"),
        ),
        (
            "clusterwise --y mid --x lo --mixture --gate ~ log(hi) --common ~ s",
            mixture(gate="~ log(hi)", common="~ s", inputs=["lo"]),
        ),
        (
            "regress --formula log(mid)~.-town-shape-gap-1 --weights s --exclude below",
            fj.LRRegression(formula="log(mid) ~ lo + hi - 1"),
        ),
        (
            "regress --y mid --method lee-tanaka --h 0.5 --center-weight 3",
            fj.PossibilisticRegression("lee-tanaka", h=0.5, center_weight=3.0),
        ),
        (
            "takagi-sugeno --y mid --x lo hi --premises hi --diagonal --mixture",
            fj.TakagiSugenoRegression(partition=Mixture(), premises=["hi"], diagonal=True),
        ),
        ("cmeans --mixture --diagonal", fj.GaussianMixture(partition=Mixture(), diagonal=True)),
        (
            "cmeans --metric manhattan --medoids --polynomial",
            fj.FuzzyCMeans(partition=partitions.Polynomial(), metric="manhattan", medoids=True),
        ),
        (
            "cmeans --possibilistic-fuzzy 1 3",
            fj.FuzzyCMeans(partition=partitions.PossibilisticFuzzy(1.0, 3.0)),
        ),
        ("cmeans --possibilistic 3", fj.FuzzyCMeans(partition=partitions.Possibilistic(3.0))),
        ("cmeans --dtype float32", fj.FuzzyCMeans(partition=Fuzzy(2.0), dtype="float32")),
    ],
)
def test_flags_become_arguments(line, wanted):
    estimator = prepared(line.replace(" ", " t.csv ", 1))[0]
    assert type(estimator) is type(wanted)
    assert repr(estimator.get_params()) == repr(wanted.get_params())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--y midd", "did you mean 'mid'?"),
        ("--y mid:ss", "no column 'ss'"),
        ("--y mid:s:s:s", "two or three"),
        ("--y mid:below --x lo", "t.csv, line 3, column 'below': a spread is negative (2 such"),
        ("--y hi..lo --x s", "t.csv, line 2, column 'hi': the value is above that of 'lo'"),
        ("--y s --x lo..hi..mid", "t.csv, line 2, column 'hi': the value is above that of 'mid'"),
        ("--y mid --x lo --weights below", "t.csv, line 3, column 'below': a weight is negative"),
        ("--y mid:s --x lo --profile below", "t.csv, line 3, column 'below': a profile is"),
        ("--y mid --x gap", "t.csv, line 3, column 'gap': missing value"),
        ("--y town --x lo", "'Ulm' is not a number"),
        ("--y mid:s --profile bell", "--profile needs triangular"),
        ("--y mid --profile normal", "needs a fuzzy response"),
        ("--y mid --x mid", "both the response and an input"),
        ("--y mid --x lo:s lo:hi", "given 2 times"),
        ("--y mid --x lo --exclude hi", "--exclude applies"),
        ("--y mid --exclude lo hi s gap below", "no numeric column left"),
        ("--y mid --x lo --categorical hi", "not among the crisp inputs"),
        ("--y mid --x lo --common hi", "not among the inputs"),
        ("--y mid --x lo --common-variance", "does not apply without --mixture"),
        ("--y mid --x lo --criterion bic", "needs a range"),
        ("--y mid --x lo --clusters 3:1", "a range such as 1:6"),
        ("--y mid --x lo --clusters 1:99999999999", "limit of 100"),
        ("--y mid --x lo --clusters 4", "3 rows"),
        ("--y mid --x lo --degree 1000", "limit"),
        ("--y mid --x lo --bootstrap 0", "at least 2"),
        ("--y mid --x lo --level 0.9", "needs --bootstrap"),
        ("--y lo,hi --x mid", "'lo..hi' for bounds"),
        ("--y LO,hi --x mid", "'LO..hi' for bounds"),
        ("--y mid --x lo --m 1", "--m must be above 1 (use --hard for"),
        ("--y mid:s --x lo --mixture", "needs a crisp response"),
        ("--y mid --hard --mixture", "not allowed with"),
        ("--y mid --x lo --family poisson --hard", "--family needs a mixture, and not --hard"),
        ("--y mid --x lo --df 3", "needs --family student"),
        ("--y mid --x lo --penalty lasso", "--strength need each other"),
        ("--y mid --x lo --l1-ratio 0.5", "needs --penalty elastic-net"),
        ("--y mid --x lo --interval", "--interval needs --out"),
        ("--y mid --x lo --random-intercept", "--random-intercept needs --groups"),
        ("--y mid --x lo --known-labels s", "line 2, column 's': clusters count from 0"),
        ("--y mid --x lo --possibilistic-fuzzy 1 1 2 2 2", "at most 4"),
        ("--formula mid~lo --x hi", "leave out --x"),
        ("--formula mid~lo --y hi", "give the response once"),
        ("--formula mid~lo|s --groups hi", "leave out --groups"),
        ("--formula mid~log(low)", "did you mean 'lo'?"),
        ("--formula mid~gap", "line 3, column 'gap': missing value"),
        ("--formula mid~log(below)", "'log(below)', lines 3, 4"),
        ("--formula mid~open(lo)", "runs no Python code"),
        ("--y mid --sheet 2", "not a workbook"),
        ("--x lo", "required: --y"),
        ("--y mid --out t.csv", "would overwrite the input"),
        ("--y mid --save a.csv --out ./a.csv", "would overwrite the file of --out"),
        ("--y mid --out nowhere/a.csv", "its folder does not exist"),
        ("--y mid --save .", "it is a folder"),
        ("--y mid --save -", "needs a file"),
        ("--y mid --out a.txt", "must end in .csv"),
        ("--y mid --plot a.txt", "ends in .png"),
        ("--y mid --out - --json", "both write to standard output"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(run, flags, cause):
    assert cause in run(f"clusterwise t.csv {flags}").error
    assert [(name, Path(name).read_text()) for name in os.listdir()] == [("t.csv", TABLE)]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required: COMMAND"),
        ("cmeans absent.csv", "absent.csv: No such file"),
        ("cmeans example:iris", "'tone'"),
        ("varieties t.csv --x lo..hi", "needs crisp columns"),
        ("regress t.csv --y mid --cutoff 3", "--cutoff does not apply to --method ls"),
        ("stepwise t.csv --y mid:s --profile normal", "does not apply to --method diamond"),
        ("regress t.csv --y mid --x lo:s --method tanaka", "regression needs crisp inputs: give"),
        ("regress t.csv --formula shape~lo", "needs clusterwise --family binomial"),
        ("cmeans t.csv --mixture --medoids", "--medoids does not apply to --mixture"),
        ("cmeans t.csv --reference lo", "goes with --criterion"),
        ("predict t.csv t.csv", "not a model saved by fuzzyjax"),
    ],
)
def test_mistakes_in_other_commands(run, line, cause):
    assert cause in run(line).error


def test_the_input_is_recognised_under_another_name(run):
    os.link("t.csv", "hard.csv")
    os.symlink("t.csv", "soft.csv")
    for name in ("hard.csv", "soft.csv"):
        assert "overwrite the input" in run(f"cmeans t.csv --out {name}").error


def test_a_read_only_output_is_refused(run, monkeypatch):
    Path("old.csv").touch()
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    assert "it is read-only" in run("cmeans t.csv --out old.csv").error
    assert "its folder is read-only" in run("cmeans t.csv --out new.csv").error


def test_a_plot_without_matplotlib(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in run("cmeans t.csv --plot a.png").error


def test_version_and_help(run):
    assert run("--version") == (0, f"fuzzyjax {fj.__version__}\n", "")
    for command in ("clusterwise", "regress", "stepwise", "cmeans", "varieties", "predict"):
        assert "--drop-missing" in run(f"{command} --help").out
