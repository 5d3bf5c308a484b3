"""Letter case, merged cells and numbered inputs. Every expected value can be read off the input."""

import pytest

from fitting.errors import InputError
from fitting.tables import Request


def jars(labels, header="jar,day,N", days=(0, 1, 2, 3)):
    return header + "\n" + "".join(f"{label},{day},{5 + day}\n" for label in labels for day in days)


def codes(found):
    return [record.code for record in found[0].diagnostics]


def test_genotypes_that_differ_in_case_stay_apart(read_joint):
    content = jars(["j1,BB", "j2,Bb", "j3,bb"], "jar,genotype,day,N")
    found = read_joint(content, Request(["N"], levels=["genotype"]), experiments=["jar"])
    assert ([one.levels["genotype"] for one in found], codes(found)) == (["BB", "Bb", "bb"], [])
    assert [one.name for one in read_joint(content, experiments=["genotype"])] == ["BB", "Bb", "bb"]
    assert len(read_joint(content, where={"genotype": "Bb"})[0].series[0].values) == 4
    with pytest.raises(InputError, match="could be 'BB', 'Bb', 'bb'"):
        read_joint(content, where={"genotype": "bB"})


def test_a_slip_of_typing_is_merged_with_a_warning(read_joint):
    content = jars(["Warm", "Cold"]).replace("Warm,2", "warm,2")
    found = read_joint(content, experiments=["jar"])
    assert ([one.name for one in found], codes(found)) == (["Warm", "Cold"], ["spellings_merged"])
    assert "'warm' as 'Warm'" in found[0].warnings[0]
    assert codes(read_joint(content, experiments=["jar"], case="ignore")) == []
    assert len(read_joint(content, experiments=["jar"], case="keep")) == 3


def test_words_that_cover_the_same_times_stay_apart_with_a_warning(read_joint):
    found = read_joint(jars(["Warm", "warm"]), experiments=["jar"])
    assert (len(found), codes(found)) == (2, ["spellings_kept_apart"])
    assert codes(read_joint(jars(["Warm", "warm"]), experiments=["jar"], case="keep")) == []


def test_labels_under_any_header_are_filled_down(read_joint):
    blocks = ["dry,1", ",2", "wet,1", ",2"]
    content = "regime,copy,day,N\n" + "".join(f"{labels},0,5\n,,1,6\n,,2,7\n" for labels in blocks)
    found = read_joint(content, experiments=["regime", "copy"])
    assert [one.name for one in found] == ["dry 1", "dry 2", "wet 1", "wet 2"]


def test_times_that_head_their_blocks_are_filled_down(read_joint):
    content = "day,jar,N\n" + "".join(f"{day},a,5\n,b,6\n" for day in (0, 2, 4))
    found = read_joint(content, experiments=["jar"])
    assert ([one.times.tolist() for one in found], codes(found)) == ([[0, 2, 4]] * 2, ["times_filled_down"])


def test_a_forgotten_time_is_not_filled_down(read_joint):
    with pytest.raises(InputError, match=r"line 3.*a count but no time"):
        read_joint("day,N\n0,5\n,6\n2,7\n3,8\n4,9\n")


NUMBERED = "day,N_1,temp_1,sd_1,N_2,temp_2,sd_2\n" + "".join(f"{t},5,1{t},1,6,2{t},2\n" for t in range(3))


def test_numbered_inputs_and_sds_go_with_their_counts(read_joint):
    found = read_joint(NUMBERED, Request(["N"], inputs=["temp"]), experiments=["replicate"], sd={"N": "sd"})
    assert [one.inputs[0].values.tolist() for one in found] == [[10, 11, 12], [20, 21, 22]]
    assert ([one.series[0].sd[0] for one in found], codes(found)) == ([1, 2], [])


def test_one_replicates_input_for_all_is_a_warning(read_joint):
    request = Request(["N"], inputs=["temp"])
    found = read_joint(NUMBERED, request, experiments=["replicate"], inputs={"temp": "temp_1"})
    assert codes(found) == ["one_column_for_all_replicates"]
    assert "--input temp=temp." in found[0].warnings[0]


def test_the_only_column_is_no_guess(read_joint):
    assert codes(read_joint("year;birds\n1960;14\n1961;25\n1962;18\n")) == []


def test_a_label_in_the_last_column_is_filled_down_where_time_restarts(read_joint):
    with pytest.raises(InputError, match="several experiments: column 'feed' has 2 values"):
        read_joint("day,N,feed\n0,5,oats\n1,6,\n2,7,\n0,8,rye\n1,9,\n2,9,\n")
