"""Tables of ratings, for the two readers: that of ``--ratings`` and that of the group page."""

EXPECTED = {
    "sub-1_task-rest": ("exclude", 'moved, twice; "café"'),
    "sub-2_task-rest": ("keep", ""),
    "sub-3_task-rest": (None, "=ask"),
}

_PLAIN = (
    "bids_name\tdecision\tnote\n"
    'sub-1_task-rest\texclude\tmoved, twice; "café"\n'
    "sub-2_task-rest\tkeep\tn/a\n"
    "sub-3_task-rest\tn/a\t'=ask\n"
)
_EXCEL = (
    "bids_name|decision|note|\r\n"
    'sub-1_task-rest|Exclude|"moved,\ntwice; ""café"""|\r\n'
    "sub-2_task-rest| KEEP ||\r\n"
    "sub-3_task-rest||'=ask|\r\n"
    "|||\r\n"
)

SAVED_FORMS = {
    "plain": _PLAIN.encode(),
    "unicode text": _EXCEL.replace("|", "\t").encode("utf-16"),
    "commas": _EXCEL.replace("|", ",").encode("utf-8-sig"),
    "semicolons": ("sep=;\r\n" + _EXCEL.replace("|", ";")).encode("cp1252"),
    "title": ("My review\n\n" + _PLAIN.replace("bids_name", "BIDS name")).encode(),
    "short rows": _PLAIN.replace("keep\tn/a", "keep").encode(),
    "file names": _PLAIN.replace("rest\t", "rest_bold.nii.gz\t").encode(),
    "a row twice": (_PLAIN + "sub-2_task-rest\tkeep\t\n").encode(),
}

BAD_FILES = [
    (_PLAIN.replace("keep", "maybe").encode(), "ine 3: .maybe. is no decision"),
    ((_PLAIN + "sub-2_task-rest\texclude\t\n").encode(), "ine 5.* otherwise than line 3"),
    ((_PLAIN + "\texclude\t\n").encode(), "ine 5.* no bids_name"),
    (_PLAIN.replace("decision", "rating").encode(), "column.* .?decision"),
    (b"PK\x03\x04", "is a spreadsheet"),
]
