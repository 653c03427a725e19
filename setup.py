"""Build the native modules of the fused op. docs/native.md lists the variables read here."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError, CompileError


def is_set(variable: str) -> bool:
    return os.environ.get(variable, "") not in ("", "0")


STRICT = is_set("ADRKTE_STRICT_BUILD")
# Free-threaded Python has no limited API.
LIMITED_API = not sysconfig.get_config_var("Py_GIL_DISABLED")
HEADERS = sorted(
    path.as_posix() for path in Path("csrc").rglob("*") if path.suffix in (".h", ".cuh")
)


def find_nvcc() -> str | None:
    if is_set("ADRKTE_SKIP_CUDA") or sys.platform != "linux":
        return None
    home = os.environ.get("CUDA_HOME")
    return (home and shutil.which("nvcc", path=Path(home, "bin"))) or shutil.which("nvcc")


def architecture_flags() -> list[str]:
    """Turn "8.0 9.0" into machine code for each, plus PTX from which later GPUs compile theirs."""
    wanted = os.environ.get("ADRKTE_CUDA_ARCHS", "").strip() or "all-major"
    if wanted in ("all", "all-major", "native"):
        return [f"-arch={wanted}"]
    numbers = re.split(r"[\s,;]+", wanted.replace(".", ""))
    return [f"-gencode=arch=compute_{n},code=[sm_{n},compute_{n}]" for n in numbers]


def native_module(name: str, source: str) -> Extension:
    return Extension(
        f"torch_adrkte.ops.{name}",
        [source],
        depends=HEADERS,
        language="c++",
        define_macros=[("Py_LIMITED_API", "0x030A0000")] if LIMITED_API else [],
        py_limited_api=LIMITED_API,
        optional=not STRICT,
    )


class BuildNative(build_ext):
    """Build what this machine can. Unless the build is strict, a failure is only a warning."""

    def build_extension(self, extension: Extension) -> None:
        if extension.sources[0].endswith(".cu"):
            self.build_cuda(extension)
        else:
            self.build_cpu(extension)

    def build_cpu(self, extension: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            extension.extra_compile_args = ["/std:c++17", "/O2"]
            super().build_extension(extension)
            return
        # No -ffast-math: bad entries are found by the NaN that they leave behind.
        flags = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-pthread"]
        if self.shares_openmp_with_torch():
            extension.extra_compile_args = [*flags, "-fopenmp"]
            extension.extra_link_args = ["-pthread", "-fopenmp"]
            try:
                super().build_extension(extension)
                return
            except (BaseError, CCompilerError):
                if STRICT:
                    raise
                self.warn("the build with OpenMP failed; trying plain threads")
        extension.extra_compile_args = flags
        extension.extra_link_args = ["-pthread"]
        super().build_extension(extension)

    def shares_openmp_with_torch(self) -> bool:
        """GCC on Linux uses the libgomp that torch has loaded. Others would load a second one."""
        if is_set("ADRKTE_SKIP_OPENMP") or sys.platform != "linux":
            return False
        try:
            command = [*self.compiler.compiler_cxx, "-dM", "-E", "-x", "c++", os.devnull]
            macros = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            return False
        return "__GNUC__" in macros and "__clang__" not in macros

    def build_cuda(self, extension: Extension) -> None:
        """Let nvcc compile and link, since it knows where its own runtime lives."""
        target = Path(self.get_ext_fullpath(extension.name))
        target.parent.mkdir(parents=True, exist_ok=True)
        command = [
            NVCC,
            *("-std=c++17", "-O3", "--shared", "--cudart=static"),
            "-Xcompiler=-fPIC,-fvisibility=hidden",
            # Keeps our copy of the CUDA runtime apart from torch's.
            "-Xlinker=--exclude-libs=ALL",
            *architecture_flags(),
            *(f"-D{name}={value}" for name, value in extension.define_macros),
            *(f"-I{folder}" for folder in self.include_dirs),
            *extension.sources,
            *("-o", str(target)),
        ]
        try:
            subprocess.run(command, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise CompileError(f"nvcc failed: {error}") from error


NVCC = find_nvcc()
modules = [native_module("_cpu", "csrc/cpu/module.cpp")]
if NVCC:
    modules.append(native_module("_cuda", "csrc/cuda/module.cu"))

setup(
    ext_modules=modules,
    cmdclass={"build_ext": BuildNative},
    options={"bdist_wheel": {"py_limited_api": "cp310"}} if LIMITED_API else {},
)
