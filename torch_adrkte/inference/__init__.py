"""The tests themselves, one a file. Their public names are in :mod:`torch_adrkte`."""
