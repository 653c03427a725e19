"""The names that readers and encoders share. Readers load no torch, and encoders do."""

BUILTIN = "builtin"
"""The encoder that needs no download."""

# Pillow knows many more. Some are rarely audited, and EPS runs a program.
FORMATS = {
    "PNG": (".png",),
    "JPEG": (".jpg", ".jpeg"),
    "WEBP": (".webp",),
    "GIF": (".gif",),
    "BMP": (".bmp",),
    "TIFF": (".tif", ".tiff"),
}
PICTURE_SUFFIXES = {suffix for suffixes in FORMATS.values() for suffix in suffixes}
