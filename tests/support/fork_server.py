"""Starting the command line from a process that has loaded numpy and numba already.

They take most of a short command's time. The command is still a process of its own with the
caller's standard streams, and it loads all of Thinwire itself. As a script, this is the caller.
"""

import json
import os
import signal
import socket
import sys

# A shell or pytest changes these between commands, and no library reads them.
_HARMLESS = ("PYTEST_CURRENT_TEST", "PWD", "OLDPWD", "SHLVL", "_")


def _environment():
    return {name: value for name, value in os.environ.items() if name not in _HARMLESS}


def call(address, arguments):
    """Have the server run the command, or run it here if the environment is not the server's."""
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        request = json.dumps([os.getcwd(), _environment(), arguments])  # noqa: PTH109
        socket.send_fds(server, [b"\n"], [0, 1, 2])
        server.sendall(f"{request}\n".encode())
        if status := server.makefile().readline():
            sys.exit(int(status))
    os.execv(sys.executable, [sys.executable, "-m", "thinwire", *arguments])


def serve(address):
    """Give a command's arguments in a new process. In the server, exit when its input closes."""
    import select

    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        print("ready", flush=True)
        _load_libraries()
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        while select.select([listener, sys.stdin], [], [])[0] == [listener]:
            with listener.accept()[0] as caller:
                if not os.fork():
                    return _start_command(caller)
    sys.exit()


def _load_libraries():
    from thinwire.cli.start_up import start_quickly

    start_quickly()
    for name in ("pydantic.main", "soundfile", "streamz", "typer", "yaml", "numba"):
        __import__(name)
    sys.modules["numba"].njit(lambda: 0)()  # Half of numba loads only when it is first used.


def _start_command(caller):
    """This process waits for the command's exit status, and only the command's own returns."""
    streams = socket.recv_fds(caller, 1, 3)[1]
    folder, environment, arguments = json.loads(caller.makefile().readline())
    if environment != _environment():
        os._exit(0)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if command := os.fork():
        caller.sendall(b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(command, 0)[1]))
        os._exit(0)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(folder)
    sys.path[0] = folder
    return arguments


if __name__ == "__main__":
    if sys.argv[1] == "call":
        call(sys.argv[2], sys.argv[3:])
    import runpy

    sys.argv[1:] = serve(sys.argv[2])
    runpy.run_module("thinwire", run_name="__main__", alter_sys=True)
