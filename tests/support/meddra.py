"""A made-up dictionary in MedDRA's layout."""

TERMS = {  # code: the preferred term, and the levels above it on each path
    1: ("Rash", ("Rashes", "Skin signs", "Skin")),
    2: ("Hives", ("Urticarias", "Skin signs", "Skin"), ("Allergies", "Allergic", "Immune")),
    3: ("Wheeze", ("Airways", "Lower tract", "Chest")),
    4: ("Choc élevé", ("Allergies", "Allergic", "Immune")),
}
QUERIES = {
    20: ("Allergy (SMQ)", "A or (B and C)"),
    21: ("Skin (SMQ)", "N"),
    22: ("Both (SMQ)", "N"),
}
CONTENT = [  # query, term, level, scope, category, status
    *[(20, 4, 4, 2, "A", "A"), (20, 2, 4, 1, "B", "A"), (20, 3, 4, 1, "C", "A")],
    *[(21, 2, 4, 2, "A", "A"), (21, 1, 4, 1, "A", "A"), (21, 3, 4, 2, "A", "I")],
    *[(22, 20, 0, 0, "S", "A"), (22, 21, 0, 0, "S", "A")],
]


def write(folder, encoding="utf-8", name=str):
    files = {
        "llt": [(code, term, code, *[""] * 6, "Y", "") for code, (term, *_) in TERMS.items()]
        + [(11, "Nettle rash", 2, *[""] * 6, "Y", "")],
        "mdhier": [
            (code, 7, 8, 9, term, *path, "Abb", "", 9, "NY"[not place])
            for code, (term, *paths) in TERMS.items()
            for place, path in enumerate(paths)
        ],
        "smq_list": [
            (code, title, 1, 'Says "so', "", "", "27.0", "A", formula)
            for code, (title, formula) in QUERIES.items()
        ],
        "smq_content": [(*row[:5], 0, row[5], "27.0", "27.0") for row in CONTENT],
    }
    folder.mkdir(exist_ok=True)
    for stem, rows in files.items():
        text = "".join("$".join(map(str, row)) + "$\r\n" for row in rows)
        (folder / name(f"{stem}.asc")).write_bytes(text.encode(encoding))
    return folder
