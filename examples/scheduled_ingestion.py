"""Watches a folder while exports arrive in it: on time, twice, broken and late.

On the command line: leidendb watch calls inbox --every 1s --step 1d --window 2d
"""

import logging
import queue
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from itertools import combinations
from pathlib import Path

import leidendb

logging.basicConfig(stream=sys.stdout, format="  %(message)s")  # the watch reports a bad file as a warning


def calls(day, group):
    return "src,dst,time\n" + "".join(
        f"{one},{other},{day}\n" for one, other in combinations(group.split(), 2)
    )


DELIVERIES = {
    "Monday and Wednesday arrive.": {
        "monday.csv": calls("2024-03-04", "ann bob cy"),
        "wednesday.csv": calls("2024-03-06", "ann bob cy dee"),
    },
    "Monday is sent again, Thursday is broken, and Friday is fine.": {
        "monday again.csv": calls("2024-03-04", "ann bob cy"),
        "thursday.csv": "src,dst,time\nann,bob,2024-03-07\nann,,2024-03-07\n",
        "friday.csv": calls("2024-03-08", "ann bob cy dee"),
    },
    "Tuesday comes late.": {"tuesday.csv": calls("2024-03-05", "xia yan zed")},
}

with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(1) as background:
    folder = Path(name)
    inbox = folder / "inbox"
    inbox.mkdir()
    store = leidendb.create(folder / "calls", step="1d", window="2d")
    commits, stop = queue.Queue(), threading.Event()
    watching = background.submit(
        store.watch, inbox, every=timedelta(seconds=0.2), on_commit=commits.put, stop=stop
    )
    watching.add_done_callback(lambda _: commits.put("The watch has ended."))
    try:
        for number, (news, files) in enumerate(DELIVERIES.items()):
            print(news)
            # Written elsewhere and then moved in, a delivery appears all at once.
            (draft := folder / f"delivery {number}").mkdir()
            for file, text in files.items():
                (draft / file).write_text(text)
            draft.rename(inbox / draft.name)
            print(f"  {commits.get()}")
    finally:
        stop.set()
        watching.result()

    print(store.sql("SELECT version, event, community, size_after FROM events ORDER BY ALL"))
