"""The public files that the studies use: what they are, and how to get a verified copy."""

import hashlib
import os
import shutil
import tempfile
import tomllib
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from bayes_kr.errors import InputError
from bayes_kr.files import atomic_path, bundled, cache_folder

_HOST = "https://raw.githubusercontent.com"
_SUPPLIED_VARIABLE = "BAYES_KR_DATA"
_TIMEOUT_SECONDS = 30.0
_RETRIES = 2


@dataclass(frozen=True)
class PublicFile:
    """One entry of the catalogue. ``name`` is ``SOURCE/FILE``, and ``size`` is in bytes."""

    name: str
    description: str
    url: str
    sha256: str
    size: int
    licence: str
    credit: str


def public_files() -> dict[str, PublicFile]:
    """Every file of the catalogue, by name."""
    sources = tomllib.loads((bundled("data") / "catalogue.toml").read_text(encoding="utf-8"))
    files = (
        PublicFile(
            name=f"{source_name}/{file_name}",
            description=entry["description"],
            url=f"{_HOST}/{source['repository']}/{source['commit']}/{quote(entry['path'])}",
            sha256=entry["sha256"],
            size=entry["size"],
            licence=source["licence"],
            credit=source["credit"],
        )
        for source_name, source in sources.items()
        for file_name, entry in source["files"].items()
    )
    return {file.name: file for file in files}


def fetch(name: str) -> Path:
    """Return the path of a public data file, and download the file if necessary.

    The file is looked for in the folder that the environment variable ``BAYES_KR_DATA`` names, and
    then in the cache. If it is in neither, it is downloaded into the cache. Setting
    ``BAYES_KR_DATA`` turns downloading off. The file's checksum is verified on every call.

    Parameters
    ----------
    name : str
        The file's name in the catalogue, such as ``"coronaboard/kr_daily.csv"``. The command
        ``bayes-kr data`` lists the names, with each file's licence.

    Returns
    -------
    pathlib.Path
        The path of the verified file.

    Raises
    ------
    InputError
        If the name is not in the catalogue, or if no undamaged copy can be found or downloaded.
        The message says how to supply one.

    Examples
    --------
    Read Korea's daily COVID-19 cases in March 2020.

    >>> import bayes_kr as kr
    >>> path = kr.fetch("coronaboard/kr_daily.csv")
    >>> kr.read_cases(path, start="2020-03-01", end="2020-03-31")
    <Cases: ... over 31 days from 2020-03-01 to 2020-03-31>
    """
    file = _look_up(name)
    path, supplied = _local_paths(file)
    if _is_intact(path, file):
        return path
    if path is supplied:
        # Someone put this file here on purpose, so using another copy would hide their mistake.
        raise InputError(
            f"{supplied} is unreadable, or is not the catalogue's {name}, whose SHA-256 "
            f"checksum is {file.sha256}. Replace it with {file.url} or remove it."
        )
    if supplied is not None:
        raise InputError(
            f"{name} is not in the folder {_SUPPLIED_VARIABLE} and has no intact copy in the "
            f"cache. Save {file.url} as {supplied}, or unset {_SUPPLIED_VARIABLE} to let "
            "bayes-kr download it."
        )
    _download(file, path)
    return path


def status(name: str) -> Literal["supplied", "cached", "damaged", "missing"]:
    """What ``fetch`` would find for a file, without downloading it."""
    file = _look_up(name)
    path, supplied = _local_paths(file)
    if _is_intact(path, file):
        return "supplied" if path is supplied else "cached"
    return "damaged" if os.path.exists(path) else "missing"


def _look_up(name: str) -> PublicFile:
    files = public_files()
    if name not in files:
        suggestion = "".join(f" Did you mean {near}?" for near in get_close_matches(name, files, 1))
        raise InputError(
            f"No public file is called {name!r}.{suggestion} `bayes-kr data` lists them."
        )
    return files[name]


def _local_paths(file: PublicFile) -> tuple[Path, Path | None]:
    """The path to use, and the file's path under ``BAYES_KR_DATA`` if that variable is set.

    The path to use is the second if that file exists, and otherwise the one in the cache.
    """
    folder = os.environ.get(_SUPPLIED_VARIABLE)
    supplied = Path(folder).expanduser() / file.name if folder else None
    if supplied is not None and os.path.exists(supplied):
        return supplied, supplied
    return cache_folder("data") / file.name, supplied


def _is_intact(path: Path, file: PublicFile) -> bool:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest() == file.sha256
    except OSError:
        return False


def _download(file: PublicFile, target: Path) -> None:
    # Imported here because they are slow to load and most runs download nothing.
    import pooch
    import requests

    def failure(reason: str) -> InputError:
        return InputError(
            f"Could not download {file.name}: {reason}. To supply it yourself, save {file.url} "
            f"as FOLDER/{file.name} and set {_SUPPLIED_VARIABLE}=FOLDER."
        )

    try:
        with (
            atomic_path(target) as scratch,
            tempfile.TemporaryDirectory(prefix=".download", dir=target.parent) as folder,
        ):
            source = pooch.Pooch(
                folder,
                base_url="",
                registry={target.name: f"sha256:{file.sha256}"},
                urls={target.name: file.url},
                retry_if_failed=_RETRIES,
            )
            downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
            # Only its owner can read pooch's file; a copy follows the umask, and can be shared.
            shutil.copyfile(source.fetch(target.name, downloader=downloader), scratch)
    except requests.HTTPError as error:
        raise failure(f"the server refused ({str(error).partition(' for url')[0]})") from error
    except requests.RequestException as error:
        raise failure(f"the connection failed ({type(error).__name__})") from error
    except ValueError as error:
        raise failure("what arrived has the wrong checksum, and was discarded") from error
    except OSError as error:
        raise failure(
            f"{target} cannot be written ({error.strerror or 'Permission denied'}); "
            "BAYES_KR_CACHE moves the cache"
        ) from error
