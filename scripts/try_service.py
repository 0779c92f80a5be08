"""Check that an installed package holds all that the service needs: its pages and migrations."""

import subprocess
import sys

import httpx

command = [sys.executable, "-m", "feederflex", "serve", "--demo", "--port", "0"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
    try:
        link = next(line.split()[-1] for line in demo.stdout if line.startswith("Driver"))
        url, token = link.split("/driver#token=")
        for path in ("driver", "static/driver.js", "api/cars", "api/docs"):
            headers = {"Authorization": f"Bearer {token}"}
            httpx.get(
                f"{url}/{path}", headers=headers, trust_env=False, timeout=60
            ).raise_for_status()
    finally:
        demo.terminate()
sys.exit(demo.returncode)
