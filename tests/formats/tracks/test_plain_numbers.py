"""A table of plain numbers is read in a quicker way, which must agree with the usual one."""

from random import Random

from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tables.table import _ROW_MARK, InputTable
from stream_app.runtimes.files.feeds import read_feeds

ODD_CELLS = ["", " 5", "+5.5", "05", "1e1", "nan", "null", "5,5", "5],[6", "[5]", '"5"', "-0", "bo", "1e999", "\\"]
ODD_CELLS += [str(_ROW_MARK), f"5,{_ROW_MARK},1700000000,48,11,5", "5]"]


def table(random):
    rows = [["ana", str(1_700_000_000 + 60 * at), f"{48 + at / 1e5:.5f}", "-11.5", "12"] for at in range(6)]
    for _ in range(random.randrange(3)):
        random.choice(rows)[random.randrange(5)] = random.choice(ODD_CELLS)
    if random.random() < 0.2:  # one row's extra cell must not make up for another's lack
        rows[random.randrange(6)].append(rows[random.randrange(6)].pop())
    return "user_id,time,lat,lon,accuracy\n" + "".join(",".join(row) + "\n" for row in rows)


def outcome(folder):
    with read_feeds([folder], ReadOptions()) as feeds:
        return repr([list(feeds.uploads(user_id)) for user_id in feeds.users]).replace("-0.0", "0.0"), [
            *feeds.rejects()
        ]


def test_odd_cells_are_read_or_rejected_alike(tmp_path, monkeypatch):
    random = Random(0)
    for number in range(200):
        (tmp_path / f"{number}.csv").write_text(table(random))
    quick = outcome(tmp_path)
    monkeypatch.setattr(InputTable, "_split_numbers", lambda *arguments: None)
    assert quick == outcome(tmp_path)
    assert len(quick[1]) > 20
