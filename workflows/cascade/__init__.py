"""The cascade job: rescore one search after another, each for the spectra that are left."""
