from support.command import dormancy


def test_compare_answers_both_questions_and_hands_the_best_radius_on(weeds):
    searched = ["--try-radius", "500,10,70", "--try-bank-classes", "4,5"]
    done = dormancy("compare", weeds, *searched, "--replicates", 19)
    for question in ("dormancy", "colonisation"):
        assert f"Is there {question}? Yes, if all years and all ground are alike." in done.out
    assert "The tests use radius 70" in done.out
    assert done.out.partition("dormancy analyse")[2].splitlines()[0].endswith("--radius 70")
    assert "all other patches" not in done.err


def test_compare_doubts_its_answers_where_patches_cluster(field_data):
    folder = field_data / "epoisses"
    done = dormancy(
        "compare",
        folder / "weeds.csv",
        "--where",
        "species=ALOMY",
        "--distances",
        folder / "distances.csv",
        "--radius",
        70,
        "--replicates",
        19,
    )
    assert "Take these with caution" in done.out


def test_the_sparse_law_does_not_pretend_to_test_dormancy(weeds):
    done = dormancy("compare", weeds, "--transition", "sparse", "--replicates", 2)
    assert "Dormancy is not tested" in done.out and "Is there dormancy" not in done.out
