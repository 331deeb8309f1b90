package ambienttalk.bridge;

import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.exceptions.XTypeMismatch;
import edu.vub.at.objects.ATBoolean;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.ATTable;
import edu.vub.at.objects.ATTypeTag;
import edu.vub.at.objects.grammar.ATSymbol;
import edu.vub.at.objects.natives.NATText;
import edu.vub.at.parser.SourceLocation;

/** An AmbientTalk value that lies in Java's heap, and so belongs to no actor. */
public abstract class Value implements ATObject, Convertible {
    /** For the subclasses. */
    protected Value() {}

    @Override
    public NATText meta_print() throws InterpreterException {
        return NATText.atValue(toString());
    }

    @Override
    public ATBoolean meta_isTaggedAs(ATTypeTag tag) throws InterpreterException {
        return inActor().meta_isTaggedAs(tag);
    }

    @Override
    public ATObject impl_invoke(ATObject receiver, ATSymbol selector, ATTable arguments)
            throws InterpreterException {
        return inActor().impl_invoke(receiver, selector, arguments);
    }

    @Override
    public SourceLocation impl_getLocation() {
        return null;
    }

    /** This value in the actor that has called Java on this thread. */
    private ATObject inActor() throws XTypeMismatch {
        return (ATObject) Bridge.coerce(this, Held.class);
    }
}
