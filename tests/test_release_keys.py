"""Programs read the keys of --json, so every route gives those of release b406b94."""

import json

DETAILS = {
    *("free_binaries", "blocks", "largest_block", "exact_products"),
    *("switched_variables", "objective_in_a_row", "families"),
}


def test_info_has_all_details_for_a_qap_that_is_written_from_its_matrices(run):
    run("generate", "qap", 6, "-o", "qap.lp")
    details = json.loads(run("info", "qap.lp", "--method", "kronecker", "--json").stdout)["details"]
    assert details.keys() >= DETAILS
    assert (details["free_binaries"], details["compared_forms"]) == (36, ["kronecker"])
