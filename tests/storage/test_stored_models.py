from robustpol._assessment.schema import Evaluation


def test_a_stored_evaluation_has_short_curves_and_exact_figures(site):
    site.run()
    ((stored,),) = site.rows("SELECT evaluation FROM store.models")
    for policy in Evaluation.model_validate_json(stored).policies:
        assert len(set(policy.worse_than)) > 10
        assert all(share == round(share, 4) for share in policy.worse_than)
        assert policy.mean != round(policy.mean, 4)
