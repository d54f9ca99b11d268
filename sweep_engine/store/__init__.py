"""Results to and from zarr. docs/store.md describes the format.

A store has one zarr group for each sweep, and a metadata folder for everything else. A sweep's
variables lie on a grid [code, channel, noise value, M]. A *point* is a code, a channel and a noise
value, and a *case* is a point at one M. (Messages to the user say "point" for both.) A *key* is a
digest of all the inputs of a point or a case.

Reading takes no lock:
    reader.py           opens a store, and reads a sweep's variables
    zipped.py           unpacks a store that is a zip archive
    stored_sweep.py     the finished cases of one stored sweep, with their saved arrays
    saved.py            spectra, recoveries and found codes, by their keys
    older_formats.py    which results of earlier releases cannot be taken on trust

Deciding what is to change writes nothing:
    overlay.py          where the cases of one grid lie in another
    extension.py        the union of two grids, and which stored cases stay valid
    updating.py         which store each case of the new grid comes from
    shards.py           where the stores of a job's shards lie, and what they record

Writing is for the holder of the lock:
    lock.py             admits one run at a time
    opening.py          plans, takes the lock, and rebuilds the sweeps that change
    merging.py          joins several stores in that way
    belongings.py       makes saved arrays and unfinished blocks follow their points
    groups.py           builds a sweep's group aside, checks it, and swaps it in
    writer.py           adds the results of a run as they come

The files beside the sweeps:
    log.py              append-only files of checksummed records, which the next three use
    packs.py            saved arrays; recoveries.py turns a recovery into such arrays
    unfinished.py       the finished blocks of points that are still under way
    journal.py          why cases failed, and what was running when a run died
    older_logs.py       reads the blocks and failure messages of earlier releases
    input_notes.py      how a job's inputs were read
    carried.py          copies of a job's small input files and modules

disk.py and arrays.py make single writes safe against a kill or a power cut.
"""
