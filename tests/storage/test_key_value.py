from stream_app.storage.key_value import RocksStore


def test_a_damaged_rocksdb_folder_is_started_afresh(tmp_path):
    store = RocksStore(tmp_path / "0")
    store.write({b"ana": b"1"})
    del store
    assert RocksStore(tmp_path / "0").get(b"ana") == b"1"

    (tmp_path / "0" / "CURRENT").write_text("damaged")

    assert list(RocksStore(tmp_path / "0").keys(b"", b"~")) == []
