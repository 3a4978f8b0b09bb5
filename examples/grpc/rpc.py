"""The bank's protobuf messages and gRPC methods, built at start in place of protoc's output."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc  # type: ignore[import-untyped]
from google.protobuf import descriptor_pb2, message_factory  # type: ignore[import-untyped]

Message = Any
Status = grpc.StatusCode
RpcError = grpc.RpcError

# Fields are numbered from 1, in this order.
MESSAGES = {
    "Empty": [],
    "Id": ["string id"],
    "Leg": ["string branch", "int64 account", "int64 delta"],
    # `reference` is the customer's own number, which the ledger keeps.
    "Transfer": ["int64 reference", "repeated Leg legs"],
    "Proposal": ["string id", "Transfer transfer"],
    "Decision": ["bool committed"],
    "Account": ["int64 id", "int64 balance", "int64 last_reference"],
    "Accounts": ["repeated Account accounts"],
    "Audit": ["repeated Account accounts", "repeated int64 committed", "repeated int64 in_doubt"],
}
# Each method's service, request and reply.
METHODS = {
    "Transfer": ("bank.Coordinator", "Transfer", "Id"),
    "Read": ("bank.Coordinator", "Transfer", "Accounts"),
    "Inquire": ("bank.Coordinator", "Id", "Decision"),
    "Open": ("bank.Branch", "Accounts", "Empty"),
    "Prepare": ("bank.Branch", "Proposal", "Accounts"),
    "Commit": ("bank.Branch", "Id", "Empty"),
    "Abort": ("bank.Branch", "Id", "Empty"),
    "Audit": ("bank.Branch", "Empty", "Audit"),
}
CHANNEL_OPTIONS = [
    # By default a channel waits from 1 s to 2 min before it tries a restarted server again.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 100),
    ("grpc.enable_http_proxy", 0),
]
THREADS = 32


def message_classes() -> dict[str, Any]:
    file = descriptor_pb2.FileDescriptorProto(name="bank.proto", package="bank", syntax="proto3")
    for name, declarations in MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, declaration in enumerate(declarations, 1):
            *repeated, kind, field_name = declaration.split()
            label = "LABEL_REPEATED" if repeated else "LABEL_OPTIONAL"
            of_type = (
                {"type": "TYPE_MESSAGE", "type_name": f".bank.{kind}"}
                if kind in MESSAGES
                else {"type": f"TYPE_{kind.upper()}"}
            )
            message.field.add(name=field_name, number=number, label=label, **of_type)
    classes = message_factory.GetMessages([file])
    return {name: classes[f"bank.{name}"] for name in MESSAGES}


CLASSES = message_classes()


class Client:
    """Calls one server. After an `RpcError` the call may have been carried out, or may still be."""

    def __init__(self, address: str, timeout_s: float) -> None:
        self.channel = grpc.insecure_channel(f"ipv4:{address}", CHANNEL_OPTIONS)
        self.timeout_s = timeout_s

    def call(self, method: str, **fields: Any) -> Message:
        service, request, reply = METHODS[method]
        send = self.channel.unary_unary(f"/{service}/{method}")
        body = CLASSES[request](**fields).SerializeToString()
        return CLASSES[reply].FromString(send(body, timeout=self.timeout_s, wait_for_ready=True))


class Refusal(Exception):
    """Ends a call with the status ABORTED: it has had no effect, and never will."""


Handler = Callable[[Message], dict[str, Any]]


def serve(port: int, handlers: dict[str, Handler]) -> None:
    """Each handler takes its method's request, and returns the fields of the reply."""

    def wrap(method: str) -> Any:
        service, request, reply = METHODS[method]

        def handle(body: bytes, context: Any) -> Any:
            try:
                fields = handlers[method](CLASSES[request].FromString(body))
            except Refusal as refusal:
                context.abort(Status.ABORTED, str(refusal))
            return CLASSES[reply](**fields).SerializeToString()

        unary = grpc.unary_unary_rpc_method_handler(handle)
        return grpc.method_handlers_generic_handler(service, {method: unary})

    server = grpc.server(ThreadPoolExecutor(THREADS), [wrap(method) for method in handlers])
    server.add_insecure_port(f"127.0.0.1:{port}")
    server.start()
    server.wait_for_termination()
