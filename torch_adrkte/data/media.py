"""The names that readers and encoders share. Readers load no torch, and encoders do."""

BUILTIN = "builtin"
"""The encoder that needs no download."""

# Pillow knows many more. Some are rarely audited, and EPS runs a program.
FORMATS = {
    "PNG": (".png",),
    "JPEG": (".jpg", ".jpeg", ".jpe", ".jfif"),
    "WEBP": (".webp",),
    "GIF": (".gif",),
    "BMP": (".bmp",),
    "TIFF": (".tif", ".tiff"),
}
PICTURE_SUFFIXES = {suffix for suffixes in FORMATS.values() for suffix in suffixes}
OTHER_SUFFIXES = (
    *("avif", "heic", "heif", "jxl", "jp2", "svg", "ppm", "pgm", "tga", "exr", "psd", "dcm"),
    *("wav", "mp3", "flac", "ogg", "m4a", "mp4", "mov", "webm", "avi", "mkv"),
    *("npy", "npz", "pt", "pdf", "txt", "md", "json", "html"),
)
"""Of files that a log may name as outcomes, and that no encoder reads."""
