"""Terms of the PSI-MS vocabulary, as accession and name, that both reading and writing need."""

ION_TERMS = {
    "a": ("MS:1001108", "param: a ion"),
    "b": ("MS:1001118", "param: b ion"),
    "c": ("MS:1001119", "param: c ion"),
    "x": ("MS:1001261", "param: x ion"),
    "y": ("MS:1001262", "param: y ion"),
    "z": ("MS:1001263", "param: z ion"),
    "z+1": ("MS:1001408", "param: z+1 ion"),
    "z+2": ("MS:1001409", "param: z+2 ion"),
}
RESULT_FORMATS = {  # by psmsift's name for the format
    "dat": ("MS:1001199", "Mascot DAT format"),
    "mzid": ("MS:1002073", "mzIdentML format"),
    "pepxml": ("MS:1001421", "pepXML format"),
    "xtandem": ("MS:1001401", "X!Tandem xml format"),
    "sqt": ("MS:1001563", "SEQUEST SQT format"),
    "msamanda": ("MS:1002459", "MS Amanda csv format"),
    "table": ("MS:1000914", "tab delimited text format"),
    "idxml": ("MS:1002823", "idXML"),
    "parquet": ("MS:1001040", "intermediate analysis format"),
}
DISSOCIATION_NAME = "AssumedDissociationMethod"  # MS-GF+'s userParam
