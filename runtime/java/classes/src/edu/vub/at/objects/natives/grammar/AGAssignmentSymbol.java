package edu.vub.at.objects.natives.grammar;

/** A symbol that ends in {@code :=}, as the name of a mutator does. */
public final class AGAssignmentSymbol extends AGSymbol {
    private static final long serialVersionUID = 1;

    AGAssignmentSymbol(String spelling) {
        super(spelling);
    }
}
