"""From logins to a ring of accounts, with the devices that tie it together and the amounts that it moved."""

import random
import tempfile
from datetime import date, timedelta

import pyarrow as pa

import leidendb

# Invented logins. Most users have a phone of their own, families share a tablet, and anyone may use the kiosk.
# From the tenth day, nine new accounts take turns on three devices.
rng, logins = random.Random(1), []
for number in range(21):
    visits = [
        (f"user{user}", rng.choice([f"phone{user}", f"tablet{user // 3}", "kiosk"]), rng.uniform(5, 80))
        for user in rng.sample(range(600), 400)
    ]
    if number >= 9:
        visits += [(f"mule{n}", f"emulator{rng.randrange(3)}", rng.uniform(900, 990)) for n in range(9)]
    day = date(2024, 3, 1) + timedelta(days=number)
    logins += [
        {"user": user, "device": device, "time": day, "amount": round(amount, 2)}
        for user, device, amount in visits
    ]

with tempfile.TemporaryDirectory() as folder, leidendb.create(folder, window="7d", project="src") as store:
    store.ingest(pa.Table.from_pylist(logins), src="user", dst="device", keep="amount")
    newest = store.status().versions

    for (ring,) in store.sql("SELECT community FROM confirmed_events WHERE event = 'birth'").fetchall():
        print(store.explain(ring))
        devices = """
            SELECT dst AS device, count(DISTINCT src) AS users, count(*) AS logins, round(sum(amount)) AS amount
            FROM community_edges(?, ?) WHERE side = 'inside' GROUP BY dst ORDER BY dst
        """
        print(store.sql(devices, [ring, newest]))
