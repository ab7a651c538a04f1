"""What the commands that take a workflow print."""

from running import command, write_line, write_workflow


def test_submit_takes_no_words_in_a_message_for_a_start(tmp_path):
    refused = command("submit", write_workflow(tmp_path, tmp_path / "Started in May.sgy"))
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "Started in May.sgy" in refused.stderr


def test_check_plans_no_receiver_gathers_for_a_line_that_is_too_short_for_them(tmp_path):
    shown = command("check", write_workflow(tmp_path, write_line(tmp_path, shots=2))).stdout
    assert "2 shot gathers on 1 line, 1 cable of 32 channels" in shown
    assert "too few shots for receiver gathers" in shown
    assert shown.count("receiver gathers") == 1


def test_the_result_and_the_multiples_may_not_share_a_file(tmp_path):
    output = {"segy": "result.sgy", "multiples": "./result.sgy"}
    refused = command("check", write_workflow(tmp_path, write_line(tmp_path, 2), output=output))
    assert (refused.returncode, "name one file" in refused.stderr) == (2, True)
