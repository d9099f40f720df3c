"""`chh generate` into a topic, and `chh check` on what it wrote."""

import json


def test_a_topic_gets_the_records_that_standard_output_would(pipeline):
    generate = ["generate", "flows", "--count", "3000", "--seed", "5"]
    sent = pipeline.command(*generate, "--topic", pipeline.topic, "--partitions", "3", "--keyed")
    assert sent.returncode == 0, sent.stderr

    assert pipeline.kafka.partitions(pipeline.topic) == 3
    messages = pipeline.kafka.read(pipeline.topic)
    printed = pipeline.command(*generate).stdout.splitlines()
    assert sorted(message.value().decode() for message in messages) == sorted(printed)
    assert all(m.key().decode() == json.loads(m.value())["dst_addr"] for m in messages)


def test_check_names_a_field_that_the_topic_lacks(pipeline):
    sent = pipeline.command("generate", "clicks", "--count", "100", "--topic", pipeline.topic)
    assert sent.returncode == 0, sent.stderr
    check = pipeline.command("check")
    assert check.returncode == 1
    assert '"dst_addr"' in check.stdout and "referrer" in check.stdout


def test_properties_from_the_environment_override_the_file(pipeline):
    pipeline.create_input()
    pipeline.set_properties({"socket.timeout.ms": "soon"})
    refused = pipeline.command("check")
    assert refused.returncode == 2 and "socket.timeout.ms" in refused.stderr
    check = pipeline.command("check", env={"CHH_KAFKA__PROPERTIES__SOCKET_TIMEOUT_MS": "3000"})
    assert check.returncode == 0, check.stdout + check.stderr
