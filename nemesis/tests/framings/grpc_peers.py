"""As peers.py, for gRPC: Python's client calls Python's server, or etcd's, which is in Go.
Usage: grpc_peers.py grpc|etcd PORT PROXY
"""

import queue
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
from google.protobuf.wrappers_pb2 import BytesValue, StringValue
from peers import HOST, announce, run_in_scratch_folder, serving


def connect(proxy):
    return grpc.insecure_channel(f"ipv4:{HOST}:{proxy}", [("grpc.enable_http_proxy", 0)])


def status_of(call, request):
    try:
        call(request)
    except grpc.RpcError as error:
        return error.code()
    return grpc.StatusCode.OK


def python(port, proxy):
    is_waiting, may_answer = threading.Event(), threading.Event()

    def wait(request, context):
        is_waiting.set()
        may_answer.wait()
        return request

    unary = grpc.unary_unary_rpc_method_handler
    methods = {
        "Prepare": unary(lambda request, _: request),
        "Refuse": unary(lambda _, context: context.abort(grpc.StatusCode.ABORTED, "100% locked")),
        "Wait": unary(wait),
        "List": grpc.unary_stream_rpc_method_handler(lambda request, _: iter([request] * 2)),
        "Load": grpc.stream_unary_rpc_method_handler(lambda requests, _: list(requests)[-1]),
    }
    handler = grpc.method_handlers_generic_handler("bank.Branch", methods)
    server = grpc.server(ThreadPoolExecutor(4), [handler])
    server.add_insecure_port(f"{HOST}:{port}")
    server.start()
    announce()

    request = StringValue(value="9f0c" * 20).SerializeToString()
    with connect(proxy) as channel:
        prepare = channel.unary_unary("/bank.Branch/Prepare")
        prepare(request, metadata=[("id", "tx-41"), ("trace-bin", b"\xab\xcd")])
        prepare(request, compression=grpc.Compression.Gzip)
        refuse = channel.unary_unary("/bank.Branch/Refuse")
        assert status_of(refuse, request) == grpc.StatusCode.ABORTED
        waiting = channel.unary_unary("/bank.Branch/Wait").future(request)
        is_waiting.wait()
        assert len(list(channel.unary_stream("/bank.Branch/List")(request))) == 2
        waiting.cancel()
        channel.stream_unary("/bank.Branch/Load")(iter([request] * 2))
        may_answer.set()
    with connect(proxy) as channel:
        # This is more than a frame, and more than the window of flow control.
        huge = BytesValue(value=bytes(4_000_000)).SerializeToString()
        assert channel.unary_unary("/bank.Branch/Prepare")(huge, metadata=[("id", "42")]) == huge
    server.stop(None).wait()


def field(number, value):
    return bytes([number << 3 | 2, len(value)]) + value


def etcd(port, proxy):
    url = f"http://{HOST}:{port}"
    server = ["etcd", f"--listen-client-urls={url}", f"--advertise-client-urls={url}"]
    server += [f"--listen-peer-urls=http://{HOST}:0", "--unsafe-no-fsync"]
    server += ["--heartbeat-interval=10", "--election-timeout=100"]
    health = f"import http.client as h; c = h.HTTPConnection('{HOST}', {port})"
    health += "; c.request('GET', '/health'); assert c.getresponse().status == 200"
    with serving(server, [sys.executable, "-c", health], signal.SIGKILL), connect(proxy) as channel:
        requests = queue.SimpleQueue()
        requests.put(field(1, field(1, b"account/0")))
        events = channel.stream_stream("/etcdserverpb.Watch/Watch")(iter(requests.get, None))
        next(events)
        put = channel.unary_unary("/etcdserverpb.KV/Put")
        for balance in b"95", b"90":
            put(field(1, b"account/0") + field(2, balance))
            assert balance in next(events)
        events.cancel()
        requests.put(None)
        assert status_of(put, b"") == grpc.StatusCode.INVALID_ARGUMENT


if __name__ == "__main__":
    run_in_scratch_folder({"grpc": python, "etcd": etcd})
