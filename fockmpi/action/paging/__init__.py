"""Paging lets a kernel work on a vector that is sliced over ranks and nodes, through buffers of bounded size.

The vector is cut into pages. A page that lies at hand is *direct*, and is used where it lies. Any other page that the
work reaches gets a place in a buffer, and a `Window` tells the kernel where. The pages do not depend on the amplitudes,
so dry runs find them once (`pages.py`). They cut the work into *steps* (`steps.py`), and join those into *epochs* whose
pages fit a node's buffer together (`routes.py`).

In an epoch a page crosses the network once: before the first step that reads it
(`source.py`), or after the last that adds to it (`sums.py`).
"""
