import copy
import json
import pickle
from dataclasses import asdict, replace

import pytest

from tests.helpers import as_csv, counted


@pytest.fixture
def report():
    return counted(scheme="adaptive", users=30, arrival_rate=5, stay=1, file_size=300)


def test_the_requests_read_like_a_list(report):
    requests, listed = report.requests, list(report.requests)
    assert [asdict(each) for each in listed] == report.to_dict()["requests"]
    assert (len(requests), requests[-1], requests[3:20:4], requests[40:]) == (30, listed[-1], listed[3:20:4], [])
    assert list(reversed(requests)) == listed[::-1]
    assert {type(value) for each in listed for value in vars(each).values()} == {int, float, str, type(None)}
    with pytest.raises(IndexError):
        requests[30]
    assert pickle.loads(pickle.dumps(report)) == copy.deepcopy(report) == report
    assert requests == listed == requests.copy() == copy.copy(requests)
    assert requests + listed == listed + requests == 2 * listed


def test_the_requests_change_like_a_list(report):
    report.requests.sort(key=lambda each: -each.user)
    assert report.requests.pop().user == 1
    assert [each["user"] for each in report.to_dict()["requests"]] == list(range(30, 1, -1))
    assert "requests counted" in report._repr_html_()


def test_a_report_takes_a_plain_list(report):
    stayed = [each for each in report.requests if each.status == "counted"]
    narrowed = replace(report, requests=stayed)
    assert narrowed.requests == stayed
    assert f"{len(stayed)} of {len(stayed)} requests counted" in narrowed._repr_html_()


def test_the_json_lines_are_the_requests_whatever_their_text_and_times(log):
    rows = [(0, '"a ""b"", \\ é"', "日本\t{%s}", 1), (0.00001, "", "x", 1), (123456789.005, "u", "x", 1)]
    report = counted(**log(as_csv(rows)) | {"stay": 5})
    assert json.loads(report.to_json())["requests"] == [vars(request) for request in report.requests]
    assert report.requests[0].user_id == 'a "b", \\ é'
