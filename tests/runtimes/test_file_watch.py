import os

from stream_app.records.errors import InputError
from stream_app.runtimes.file_watch import FileWatch
from tests.support import street
from tests.support.serving import command, eventually


def test_a_file_is_loaded_once_it_rests_and_never_half_written_or_bad(tmp_path, caplog):
    def load():
        text = file.read_text()
        if text == "half":
            file.write_text("half and whole")
        if text.startswith("bad"):
            raise InputError("line 1 is wrong") if text == "bad" else ValueError(text)
        return text

    def after_looks(count, text=None):
        if text:
            file.write_text(text)
        for _ in range(count):
            watch.look(used.append)
        return used

    file, used = tmp_path / "folder" / "places.csv", []
    file.parent.mkdir()
    file.write_text("first")
    os.mkfifo(tmp_path / "pipe")
    watch = FileWatch([file.parent, None, tmp_path / "pipe"], load)

    os.utime(tmp_path / "pipe", (1, 1))
    assert after_looks(3) == after_looks(1, "second") == []
    assert after_looks(3) == ["second"]
    assert after_looks(4, "half") == ["second", "half and whole"]
    assert after_looks(4, "bad")[2:] == after_looks(4, "bad at 47.2")[2:] == []
    file.unlink()
    assert after_looks(4)[2:] == []
    assert after_looks(2, "mended")[2:] == ["mended"]
    errors = [record.getMessage() for record in caplog.records if record.levelname == "ERROR"]
    assert [error.split(": ")[1] for error in errors[:2]] == ["line 1 is wrong", "ValueError"] and len(errors) == 3


async def test_serve_takes_up_new_places_and_keeps_them_when_the_file_goes_bad(tmp_path):
    async def on_the_map():
        near = await server.ok("GET", "/page/places?u=ana&lat=47.2&lon=2.4&radius=5")
        return [place["id"] for place in near["places"]]

    async def exposition():
        async with server.http.get("/metrics") as reply:
            return await reply.text()

    places = street.write_places(tmp_path / "places.csv")
    async with command("serve", "--data-dir", tmp_path / "data", "--places", places) as server:
        street.write_places(places, [place._replace(id=f"new-{place.id}") for place in street.PLACES])
        await eventually(on_the_map, lambda ids: ids == ["new-bakery"])
        places.write_text("<html>Bad gateway</html>")
        await eventually(exposition, lambda text: "sojourn_reload_failed 1" in text)

        await server.send("ana", street.morning(), flush=True)
        visits = await eventually(lambda: server.visits("ana"), lambda visits: len(visits) == 3)
        assert street.place_ids(visits) == ["new-bakery", "new-gym", "new-library"]
