"""Spark's standalone master and two workers, an S3 store and an MLflow server."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import requests

from riff_spark.engines.delta_jars import delta_jars, spark_home
from tests.cluster.hosts import separate_hosts
from tests.support.connect import free_port

ROOT = Path(__file__).parents[2]
SHORT_LIVED = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
KEY, SECRET = "riff", "only-for-this-test"

_given_ports = set()


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.home = folder, stack, folder / "driver"
        self.home.mkdir()
        self.jars, self.wheel = [*delta_jars(), *_s3_jars(folder / "jars")], _wheel(self.home)
        self.installed = folder / "site-packages"
        shutil.unpack_archive(self.wheel, self.installed)
        self.driver, *self.workers = stack.enter_context(separate_hosts(2, hidden=[ROOT, self.home]))
        self.s3, self.filer, self.master, self.mlflow = (f"{self.driver.address}:{_new_port()}" for _ in range(4))
        self.kill_worker = {}

    def start(self):
        here = self.driver.address
        ports = {"s3": _port(self.s3), "filer": _port(self.filer), "master": _new_port(), "volume": _new_port()}
        weed = [f"-{name}.port={port}" for name, port in ports.items()]
        weed += [f"-{name}.port.grpc={_new_port()}" for name in ports]
        weed += [
            f"-ip={here}",
            f"-ip.bind={here}",
            f"-dir={self.folder}",
            "-master.volumeSizeLimitMB=64",
            "-volume.max=32",
        ]
        keys = {"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET}
        self._serve(self.driver, "store", ["weed", "server", "-s3", "-s3.port.iceberg=0", *weed], ports["s3"], **keys)
        mlflow = [
            sys.executable,
            "-m",
            "mlflow",
            "server",
            "--host",
            here,
            "--port",
            _port(self.mlflow),
            "--workers",
            1,
        ]
        mlflow += ["--backend-store-uri", f"sqlite:///{self.folder}/mlflow.db"]
        self._serve(self.driver, "mlflow", mlflow, _port(self.mlflow), MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
        self._spark_daemon(self.driver, "master", "master.Master", ["--port", _port(self.master)], "elected leader")
        for number in range(len(self.workers)):
            self.start_worker(number)

    def start_worker(self, number):
        name = f"worker{number}"
        arguments = ["--cores", 1, "--memory", "2g", "--work-dir", self.folder / name, f"spark://{self.master}"]
        self.kill_worker[number] = self._spark_daemon(
            self.workers[number], name, "worker.Worker", arguments, "Successfully registered"
        )

    def submit(self, job, *arguments, shipped=False, at_line=None):
        """Run a file of jobs/ as docs/cluster.md does, with the package `shipped` by --py-files, or else installed.

        `at_line` is called with each line of its messages.
        """
        config = {
            "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
            "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
            "spark.hadoop.fs.s3a.endpoint": f"http://{self.s3}",
            "spark.hadoop.fs.s3a.endpoint.region": "us-east-1",
            "spark.hadoop.fs.s3a.path.style.access": "true",
            "spark.hadoop.fs.s3a.aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
            "spark.hadoop.fs.s3a.access.key": KEY,
            "spark.hadoop.fs.s3a.secret.key": SECRET,
            "spark.sql.shuffle.partitions": 2,
            # The rest suits a small table, and makes sure that both workers take part.
            "spark.databricks.delta.snapshotPartitions": 1,
            "spark.sql.codegen.wholeStage": "false",
            "spark.cores.max": 2,
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.scheduler.maxRegisteredResourcesWaitingTime": "10min",
            "spark.ui.enabled": "false",
            "spark.log.level": "WARN",
            "spark.local.dir": self.home,
        }
        for role in ("driver", "executor"):
            config[f"spark.{role}.extraClassPath"] = os.pathsep.join(map(str, self.jars))
            config[f"spark.{role}.extraJavaOptions"] = SHORT_LIVED
        command = [spark_home() / "bin" / "spark-submit", "--master", f"spark://{self.master}"]
        command += [word for key, value in config.items() for word in ("--conf", f"{key}={value}")]
        package = (
            ["--py-files", self.wheel] if shipped else ["--conf", f"spark.executorEnv.PYTHONPATH={self.installed}"]
        )
        command += [*package, ROOT / "jobs" / f"{job}.py", *arguments]
        variables = self._variables(self.driver) | {
            "MLFLOW_TRACKING_URI": f"http://{self.mlflow}",
            "TMPDIR": str(self.home),
        }
        variables["PYTHONPATH"] = "" if shipped else str(self.installed)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        log = self.folder / f"{job}.log"
        with (
            subprocess.Popen(list(map(str, command)), cwd=self.home, env=os.environ | variables, **pipes) as process,
            log.open("w", buffering=1) as kept,
        ):
            for line in process.stdout:
                kept.write(line)
                if at_line:
                    at_line(line)
        assert process.returncode == 0, log.read_text()[-6000:]
        return log.read_text()

    def upload(self, folder, key):
        for path in filter(Path.is_file, folder.rglob("*")):
            requests.put(self._url(f"{key}/{path.relative_to(folder)}"), path.read_bytes()).raise_for_status()

    def download(self, key, folder):
        listing = requests.get(self._url(f"{key}/"), headers={"Accept": "application/json"}).json()
        folder.mkdir(exist_ok=True)
        for entry in listing["Entries"] or ():
            name = entry["FullPath"].rpartition("/")[2]
            if entry["Mode"] >> 31:
                self.download(f"{key}/{name}", folder / name)
            else:
                (folder / name).write_bytes(requests.get(self._url(f"{key}/{name}")).content)
        return folder

    def _url(self, key):
        return f"http://{self.filer}/buckets/{key}"

    def _variables(self, host):
        names = dict.fromkeys(("SPARK_LOCAL_IP", "SPARK_LOCAL_HOSTNAME"), host.address)
        return names | {"SPARK_HOME": str(spark_home()), "PYSPARK_PYTHON": sys.executable, "PYTHONPATH": ""}

    def _spark_daemon(self, host, name, kind, arguments, ready):
        command = [spark_home() / "bin" / "spark-class", f"org.apache.spark.deploy.{kind}", "--webui-port", _new_port()]
        own = {"SPARK_DAEMON_JAVA_OPTS": f"{SHORT_LIVED} -Dspark.master.rest.enabled=false"}
        own |= {
            "SPARK_LOCAL_DIRS": str(self.folder / f"{name}-local"),
            "XDG_CACHE_HOME": str(self.folder / f"{name}-cache"),
        }
        return self._serve(
            host, name, [*command, "--host", host.address, *arguments], ready, **self._variables(host) | own
        )

    def _serve(self, host, name, command, ready, **variables):
        return self.stack.enter_context(host.serving(command, self.folder / f"{name}.log", ready, **variables))


def _new_port():
    """A port is still free until its server starts, so it could be handed out twice."""
    while (port := free_port()) in _given_ports:
        pass
    _given_ports.add(port)
    return port


def _port(address):
    return int(address.rpartition(":")[2])


def _s3_jars(folder):
    hadoop = next(spark_home().glob("jars/hadoop-client-api-*.jar")).stem.rpartition("-")[2]
    options = [f"-Dhadoop={hadoop}", f"-DoutputDirectory={folder}", "--file", Path(__file__).with_name("pom.xml")]
    subprocess.run(["mvn", "--batch-mode", "--quiet", *options, "dependency:copy-dependencies"], check=True)
    return sorted(folder.glob("*.jar"))


def _wheel(folder):
    """Spark puts only .zip files on the workers' path, and a wheel is one."""
    subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, ROOT], check=True)
    return next(folder.glob("*.whl")).rename(folder / "riff_spark.zip")


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    if absent := [name for name in ("weed", "mvn") if not shutil.which(name)]:
        pytest.exit(f"make test-cluster needs {' and '.join(absent)} on the PATH: see docs/cluster.md.", 2)
    with ExitStack() as stack:
        cluster = Cluster(tmp_path_factory.mktemp("cluster"), stack)
        cluster.start()
        yield cluster
