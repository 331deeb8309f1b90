package samples;

import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.exceptions.XArityMismatch;
import edu.vub.at.objects.ATContext;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.ATTable;
import edu.vub.at.objects.ATTypeTag;
import edu.vub.at.objects.mirrors.PrimitiveMethod;
import edu.vub.at.objects.natives.FieldMap;
import edu.vub.at.objects.natives.MethodDictionary;
import edu.vub.at.objects.natives.NATNumber;
import edu.vub.at.objects.natives.NATObject;
import edu.vub.at.objects.natives.NATTable;
import edu.vub.at.objects.natives.NATText;
import edu.vub.at.objects.natives.grammar.AGSymbol;
import java.util.LinkedList;
import java.util.Set;
import java.util.Vector;

/** An AmbientTalk object that is written in Java. */
public class Tally extends NATObject {
    private int total;

    public Tally(int start) throws InterpreterException {
        total = start;
        meta_addMethod(new PrimitiveMethod(AGSymbol.jAlloc("add"), NATTable.of(AGSymbol.jAlloc("amount"))) {
            @Override
            public ATObject base_apply(ATTable arguments, ATContext context) throws InterpreterException {
                ATObject[] values = arguments.asNativeTable().elements_;
                if (values.length != 1) throw new XArityMismatch("add", 1, values.length);
                total += values[0].asNativeNumber().javaValue;
                return NATNumber.atValue(total);
            }
        });
    }

    @Override
    @SuppressWarnings("rawtypes")
    protected NATObject createClone(FieldMap map, Vector state, LinkedList customFields, MethodDictionary dictionary,
            ATObject dynamicParent, ATObject lexicalParent, byte flags, ATTypeTag[] types, Set freeVariables)
            throws InterpreterException {
        return new Tally(total);
    }

    @Override
    public NATText meta_print() { return NATText.atValue("<tally:" + total + ">"); }
}
