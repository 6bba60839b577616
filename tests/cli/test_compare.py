import dormancy as dm
from dormancy.cli.simulate import survey_table
from support.command import dormancy


def test_compare_hands_the_best_radius_on_to_analyse(tmp_path):
    survey_table(dm.example().survey).write_csv(weeds := tmp_path / "weeds.csv")
    done = dormancy("compare", weeds, "--try-radius", "500,10,70", "--replicates", 2)
    assert "The tests use radius 70." in done.out
    assert done.out.partition("dormancy analyse")[2].splitlines()[0].endswith("--radius 70")
    assert "all other patches" not in done.err
