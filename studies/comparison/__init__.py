"""fastcross beside its peers, its floors and its targets: `make compare`."""
