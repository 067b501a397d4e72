"""The commands of the manual run, its links lead somewhere, and its settings are the program's."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest
from conftest import PROGRAM, ROOT, background, fetch, free_port, kafka, until, with_data

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
# These are what runs the tests.
OUTER = ("cargo test --workspace", ".ci/run")
EXPORTS = {
    "mail.mbox": "mail.mbox",
    "Master.csv": "asterisk_master.csv",
    "transfers.jsonl": "eth_transfers.jsonl",
    "conn.log": "zeek_conn_tsv.log",
    "posts.jsonl": "mentions_nested_list.jsonl",
}


def quick_form(command):
    """A command that builds or measures, on the build that is there already and on a part of its work. Else None."""
    build = "--offline --features exact"
    forms = {
        "cargo run": f"cd {ROOT}; cargo run {build}",
        "cargo install": f"cd {ROOT}; cargo install {build} --debug --root $OLDPWD",
        "pip install": f"cd {ROOT}; pip install --no-index",
        "benches/speed.py": "seq 3000 | awk '{print $1 % 7, $1 % 11, $1 * 999}' | gzip >sx-mathoverflow.txt.gz; "
        f"TIESTREAM_DATA=$PWD BENCHMARKED={PROGRAM} {ROOT}/benches/speed.py --only windows",
        # It rewrites the page, which must come out as it is.
        "python benches/papers /path/to/data": f"cp -r {ROOT}/benches {ROOT}/docs . && python benches/papers "
        f"$TIESTREAM_DATA --only effectors --program {PROGRAM} && diff docs/papers.md {ROOT}/docs/papers.md",
    }
    return next((command.replace(start, form) for start, form in forms.items() if command.startswith(start)), None)


def blocks(page):
    """Each indented block's commands, with the lines that it shows as their output."""
    for block in re.findall(r"\n\n((?:    .*\n|\n(?=    ))+)", page.read_text()):
        lines = [line.removeprefix("    ") for line in block.splitlines() if line]
        if lines[0].startswith("$ "):
            yield [lines[0][2:]], lines[1:]
        elif " -> " not in block:
            yield [line.split("  # ")[0].strip() for line in lines], []


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """The environment that points the manual's script at a broker, which it has started as the manual says."""
    with kafka(tmp_path_factory.mktemp("kafka")) as environment:
        yield environment


class Shell:
    """A folder with the files that the manual mentions. Ports are free ones, and each block has its own topics."""

    def __init__(self, folder, environment, stack):
        self.folder, self.stack, self.port = folder, stack, free_port()
        self.cluster_ports = [free_port(), free_port()]
        path = f"{PROGRAM.parent}:{os.environ['PATH']}"
        self.environment = {
            **environment,
            "PATH": path,
            "HOME": str(folder),
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache")),
        }
        (folder / "deploy").symlink_to(ROOT / "deploy")
        (folder / "history").mkdir()
        (folder / "ratings.csv").write_text("user_id,item_id,rating\n1,1,5\n1,2,3\n2,1,4\n")
        (folder / "friends.csv").write_text("amber-00,amber-01\n")
        (folder / "mail.jsonl").write_text('{"from":"ann","to":{"id":"bob"},"sent":1700000000}\n')
        (folder / "calls.csv").write_text("time,src,dst,line,duration\n1700000000,ann,bob,7,30\n")
        for name, export in EXPORTS.items():
            shutil.copy(ROOT / "tests/fixtures/exports" / export, folder / name)
        (folder / "people.csv").write_text(
            "id,name,department\n"
            + "".join(f"{team}-{at:02},,{team}\n" for team in ("amber", "coral") for at in range(24))
        )
        (folder / "robots.txt").write_text("amber-00\n")
        self.run("tiestream generate --output company.csv")
        for name in ["contacts.csv", "events.jsonl", "history/old.csv"]:
            self.run(f"tiestream generate --events 500 --output {name}")

    def local(self, command):
        command = re.sub(r"(localhost|127\.0\.0\.1):9092", f"127.0.0.1:{self.environment['KAFKA_PORT']}", command)
        command = re.sub(r"(\d/|--topic )(contacts|ties|jobs)\b", rf"\1\2-{self.folder.name}", command)
        command = re.sub(r":710([01])\b", lambda found: f":{self.cluster_ports[int(found[1])]}", command)
        return command.replace("localhost:9464", f"127.0.0.1:{self.port}").replace(
            "curl ", "curl --fail --noproxy '*' "
        )

    def run(self, command):
        done = subprocess.run(
            ["bash", "-c", self.local(command)],
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        return done.stdout

    def start(self, command, port, **options):
        environment = {**self.environment, "TIESTREAM_HTTP__LISTEN": f"127.0.0.1:{port}"}
        return self.stack.enter_context(background(self.local(command), cwd=self.folder, env=environment, **options))

    def serve(self, command, port):
        process = self.start(command, port, stdout=subprocess.DEVNULL)
        until(lambda: process.poll() is not None or fetch(f"http://127.0.0.1:{port}/readyz"))
        assert process.poll() is None, command

    def follow(self, command):
        command = command.removesuffix(" &")
        if quick := quick_form(command):
            return subprocess.check_output(["bash", "-c", quick], cwd=self.folder, text=True)
        elif "kafka.sh consume" in command:
            assert json.loads(self.start(command, 0, stdout=subprocess.PIPE).stdout.readline())["graph"] == "default"
        elif "tiestream peer" in command:
            self.start(command, free_port())
        elif re.search(r"tiestream (run|worker|demo --live)", command):
            self.serve(command, free_port())
        elif command not in ("deploy/kafka.sh start", *OUTER):
            return self.run(command)
        return ""


EXAMPLES = [
    pytest.param(*block, id=f"{page.stem}{at}", marks=[with_data] * ("papers /path" in str(block)))
    for page in PAGES
    for at, block in enumerate(blocks(page))
]


@pytest.mark.parametrize(("commands", "shown"), EXAMPLES)
def test_the_commands_run_and_print_what_is_shown(commands, shown, broker, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        shell, text = Shell(tmp_path_factory.mktemp("block"), broker, stack), "".join(commands)
        if "9092" in text:
            shell.run("tiestream generate --events 0 --output kafka://localhost:9092/contacts")
        if "curl" in text:
            shell.serve("(printf 'src,dst,time\\nann,bob,1\\nann,cat,7200\\n'; sleep 600) | tiestream run", shell.port)
            until(lambda: fetch(f"http://127.0.0.1:{shell.port}/v1/graphs/default"))
        printed = "".join(map(shell.follow, commands)).splitlines()
        assert [line for line in shown if line not in printed] == []


def test_the_package_is_only_source_and_installs_a_program_that_runs_anywhere(tmp_path):
    def cargo(arguments):
        subprocess.run(["cargo", *arguments.split(), "--offline"], cwd=ROOT, stdout=subprocess.DEVNULL, check=True)

    cargo(f"package --workspace --locked --no-verify --allow-dirty --target-dir {tmp_path}")
    unpacked = tmp_path / "unpacked"
    for crate in (it for it in tmp_path.glob("package/*.crate") if "python" not in it.name):
        with tarfile.open(crate) as package:
            suffixes = {Path(name).suffix for name in package.getnames()}
            package.extractall(unpacked, filter="data")
        assert suffixes <= {".rs", ".toml", ".orig", ".lock", ".json", ".md", ".txt", ".js", ".css", ".html", ""}
    source = next(unpacked.glob("tiestream-[0-9]*"))
    # No registry has the other packages, so their folders stand in for it.
    parts = [f"tiestream-{part.name}" for part in (ROOT / "crates").iterdir()]
    patches = [f"{part}.path = '{next(unpacked.glob(part + '-*'))}'" for part in parts]
    (tmp_path / "patches.toml").write_text("\n".join(["[patch.crates-io]", *patches]))
    # An unoptimised build is quick, but must not stay in the place of the one that the other tests run.
    quick = (
        f"--config {tmp_path}/patches.toml --config profile.dev.opt-level=0 --features exact --target-dir {ROOT}/target"
    )
    cargo(f"check --tests --manifest-path {source}/Cargo.toml {quick}")
    kept = shutil.copy(PROGRAM, PROGRAM.with_suffix(".kept"))
    cargo(f"install --locked --debug --path {source} --root {tmp_path} {quick}")
    os.replace(kept, PROGRAM)
    shutil.rmtree(unpacked)
    demo = subprocess.run(["bin/tiestream", "demo"], cwd=tmp_path, capture_output=True, check=True).stdout
    assert {"tie", "window", "spanners"} <= {json.loads(line)["type"] for line in demo.splitlines()}


def test_an_install_from_git_needs_no_package_name(tmp_path):
    """Cargo picks the package before it reads the features, so an unknown one ends the install short of the build."""
    command = ["cargo", "install", "--locked", "--git", ROOT.as_uri(), "--root", tmp_path, "--features", "unknown"]
    log = subprocess.run(command, capture_output=True, text=True, check=False).stderr
    assert "Installing tiestream v" in log, log


def test_every_link_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings], (
                f"{page.name}: {anchor}"
            )


def test_the_settings_page_is_the_programs_list():
    def printed(*arguments):
        return subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, check=True).stdout

    listing = printed("check-config")
    assert f"```toml\n{listing}```" in (ROOT / "docs/settings.md").read_text(), "paste in `tiestream check-config`"
    sections = dict(re.findall(r"^\[(\w+)\]\n((?:.+\n)+)", listing, re.MULTILINE))
    for page in PAGES:
        for section, name in re.findall(r"[`( ](\w+)\.(\w+)[`= ]", page.read_text()):
            is_setting = section in sections and section != "kafka" and name not in ("md", "rs", "py", "csv", "parquet")
            assert not is_setting or re.search(rf"^(# )?{name} =", sections[section], re.MULTILINE), (
                f"{page.name}: {name}"
            )


def test_the_man_pages_render(tmp_path):
    subprocess.run([PROGRAM, "manual", tmp_path], check=True)
    page = subprocess.run(
        ["man", "-l", tmp_path / "tiestream-analyze-ties.1"], capture_output=True, text=True, check=True
    )
    assert "--truth" in page.stdout
