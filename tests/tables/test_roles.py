import numpy as np
import pytest

from fitting.errors import InputError
from fitting.tables import DataFile, ReadOptions, Series
from fitting.tables.experiments.direction import cycles_backwards

BODY = "\n1,10,0\n2,30,5\n3,20,7\n"
LONG = "day,species,count\n" + "".join(f"{t},Aus,{t}\n{t},Bus,{10 * t}\n" for t in (1, 2, 3))
SITES = "site,t,hare,lynx\n" + "".join(
    f"{s},{t},{t * k},1\n" for k, s in enumerate("BA", 1) for t in (1, 2, 3)
)


def firsts(observations):
    return {series.name: series.values[0] for series in observations.series}


@pytest.mark.parametrize(
    "names",
    [
        "Wolves,Moose",
        "rotifers,algae",
        "parasitoids,hosts",
        "nPred,nPrey",
        "Didinium,Paramecium",
        "Luchse,Hasen",
    ],
)
def test_names_outrank_position(read, names):
    observations = read(f"t,{names}{BODY}")
    assert firsts(observations) == {"prey": 0, "predator": 10}
    assert observations.warnings == ()


@pytest.mark.parametrize(
    ("header", "prey"), [("", 10), ("t,Aus,Bus", 10), ("t,P,N", 0), ("t,Lake trout,Hare", 0)]
)
def test_guessed_roles_are_warnings(read, header, prey):
    observations = read(header + BODY)
    assert firsts(observations)["prey"] == prey
    assert "--predator" in observations.warnings[-1]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t,hare,rabbit" + BODY, {}, "could each be the prey.*--prey"),
        ("t,count\n1,2\n2,5\n3,1\n", {}, "--prey COLUMN and --predator COLUMN"),
        ("5 3\n2 8\n7 1\n4 4\n", {}, "--time row"),
        ("t,hare,lynx" + BODY, {"columns": {"prey": "hair"}}, "no column 'hair'"),
        ("t,hare,lynx" + BODY, {"columns": {"pray": 2}}, "Did you mean 'prey'"),
        ("t,hare,lynx" + BODY, {"columns": {"prey": 2, "predator": "2"}}, "two roles"),
        (LONG, {}, "'Aus', 'Bus'.*--prey SPECIES"),
        (SITES, {}, "several experiments.*--where site=B"),
        (SITES.replace("site", "Gebiet"), {}, "several experiments"),
        (SITES.replace("site", "dose").replace("A", "0.5").replace("B", "2"), {}, "several experiments"),
        (SITES, {"where": {"site": "C"}}, "no row has 'C'"),
    ],
)
def test_ambiguity_is_a_question(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_labels_units_and_scale(read):
    observations = read("time (days),algae (10^6 cells/ml),rotifers" + BODY)
    prey = observations.series[0]
    assert (observations.time_unit, prey.label, prey.unit) == ("day", "algae", "10^6 cells/ml")
    assert not prey.values.flags.writeable and not prey.times.flags.writeable
    scaled = read("t,hare,lynx" + BODY, scale=1000, unit="pelts", time_unit="years")
    assert (scaled.series[0].values[0], scaled.series[0].unit, scaled.time_unit) == (10000, "pelts", "year")


def test_any_series_names_in_the_order_asked(read):
    observations = read("t,Grasses,N,n,P\n1,1,2,3,4\n2,1,2,3,4\n3,1,2,3,4", series=("n", "grass", "N"))
    assert list(firsts(observations).items()) == [("n", 3), ("grass", 1), ("N", 2)]


def test_unobserved_series(read):
    declared = read("t,hare,lynx" + BODY, columns={"prey": "none"})
    assert firsts(declared) == {"predator": 0}
    assert "prey series has no counts" in declared.notes[-1]
    passed_over = read("t,hare,dead lynx" + BODY)
    assert firsts(passed_over) == {"prey": 10}
    assert "'dead lynx'" in passed_over.warnings[0]


def test_long_format(read):
    assert firsts(read(LONG, columns={"prey": "bus"})) == {"prey": 10, "predator": 1}
    assert firsts(read(LONG.replace("Aus", "Wolf").replace("Bus", "Moose"))) == {"prey": 10, "predator": 1}
    coded = LONG.replace("Aus", "7").replace("Bus", "1")
    assert firsts(read(coded, species=2, value=3, columns={"prey": 1})) == {"prey": 10, "predator": 1}


@pytest.mark.parametrize("header", ["prey_time,prey_pop,pred_time,pred_pop", "Year,Hare,Year,Lynx"])
def test_each_series_has_its_own_times(read, points, header):
    found = points(read(header + "\n1,10,1.5,3\n2,30,2.5,4\n3,20,,\n"))
    assert found == {"prey": [(1, 10), (2, 30), (3, 20)], "predator": [(1.5, 3), (2.5, 4)]}


def test_groups_are_listed_filtered_or_pooled(read, tmp_path):
    assert len(read(SITES, pool=True).series[0].values) == 6
    groups = DataFile(tmp_path / "counts.csv", ReadOptions()).groups(ReadOptions(), ["site"])
    assert groups == [{"site": "B"}, {"site": "A"}]
    assert [firsts(read(SITES, where=group))["prey"] for group in groups] == [1, 2]


def test_a_site_written_once_covers_its_block(read):
    merged = SITES.replace("B,2", ",2").replace("B,3", ",3").replace("A,2", ",2").replace("A,3", ",3")
    assert read(merged, where={"site": "A"}).series[0].values.tolist() == [2, 4, 6]


def test_replicates_are_kept_and_disorder_is_sorted(read, points):
    observations = read("t,hare\n1,5\n1,6\n3,7\n2,8\n")
    assert points(observations) == {"prey": [(1, 5), (1, 6), (2, 8), (3, 7)]}
    assert any("replicates" in note for note in observations.notes)
    assert "line 5" in observations.warnings[0]


def test_direction_of_a_noisy_uneven_cycle():
    random = np.random.default_rng(1)

    def series(lag):
        times = np.sort(random.uniform(0, 40, 60))
        return Series("", times, np.exp(np.sin(0.6 * times - lag) + random.normal(0, 0.25, 60)))

    pairs = [(series(0), series(1.3)) for _ in range(50)]
    assert not any(cycles_backwards(prey, predator) for prey, predator in pairs)
    assert sum(cycles_backwards(predator, prey) for prey, predator in pairs) >= 45


def test_unrelated_series_rarely_seem_to_cycle():
    random = np.random.default_rng(2)
    walks = random.normal(size=(500, 2, 30)).cumsum(axis=2)
    assert sum(cycles_backwards(*(Series("", np.arange(30.0), w) for w in pair)) for pair in walks) <= 5


def test_the_bare_name_outranks_longer_ones(read):
    observations = read("t,moose recruitment,moose" + BODY)
    assert firsts(observations) == {"prey": 0}
    assert "not column 'moose recruitment'" in observations.warnings[0]


def test_row_and_column_numbers_are_not_counts(read):
    assert firsts(read("t,lynx,\n1821,9,1\n1822,7,2\n1823,8,3\n")) == {"predator": 9}
    assert firsts(read("0,1,2\n1900,30,4\n1901,47,6\n1902,70,9\n")) == {"prey": 30, "predator": 4}


@pytest.mark.parametrize("names", ["algae,daphnia,rotifers", "rotifers,algae,copepods"])
def test_two_possible_predators_are_a_question(read, names):
    content = f"t,{names}\n1,1,2,3\n2,4,5,6\n3,7,8,9\n"
    with pytest.raises(InputError, match="could each be the predator"):
        read(content)
    left_out = (set(names.split(",")) - {"algae", "rotifers"}).pop()
    assert f"Not used: column '{left_out}'." in read(content, columns={"predator": "rotifers"}).notes


@pytest.mark.parametrize("names", ["PFU/ml,CFU/ml", "T4 (pfu per ml),E. coli (cfu per ml)", "pfu_ml,cfu_ml"])
def test_plaques_prey_on_colonies(read, names):
    assert firsts(read(f"t,{names}{BODY}")) == {"prey": 0, "predator": 10}


@pytest.mark.parametrize("title", ["Pelts of lynx, 1850 to 1853", "Our counts from the north shore", ""])
def test_a_lone_column_is_asked_only_what_it_lacks(read, title):
    content = f"{title}\n3\n5\n8\n9\n"
    with pytest.raises(InputError, match=r"no times.*--time row.*--prey 1 or --predator 1"):
        read(content)
    assert firsts(read(content, time="row", columns={"predator": 1})) == {"predator": 3}
    with pytest.raises(InputError, match=r"add a column of times\.$"):
        read("lynx\n3\n5\n8\n9\n")
