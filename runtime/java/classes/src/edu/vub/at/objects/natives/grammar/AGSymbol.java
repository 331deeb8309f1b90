package edu.vub.at.objects.natives.grammar;

import ambienttalk.bridge.Value;
import edu.vub.at.objects.ATText;
import edu.vub.at.objects.grammar.ATSymbol;
import edu.vub.at.objects.natives.NATText;
import java.io.Serializable;
import java.lang.ref.WeakReference;
import java.util.Map;
import java.util.WeakHashMap;

/** A symbol. There is one for each spelling, for as long as anything holds it. */
public class AGSymbol extends Value implements ATSymbol, Serializable {
    private static final long serialVersionUID = 1;
    /** Each key is its symbol's own string, so an entry lasts as long as the symbol. */
    private static final Map<String, WeakReference<AGSymbol>> SYMBOLS = new WeakHashMap<>();

    private final String spelling;

    AGSymbol(String spelling) {
        this.spelling = spelling;
    }

    /** The symbol with this spelling. */
    public static AGSymbol jAlloc(String spelling) {
        synchronized (SYMBOLS) {
            WeakReference<AGSymbol> known = SYMBOLS.get(spelling);
            AGSymbol symbol = known == null ? null : known.get();
            if (symbol == null) {
                symbol = spelling.endsWith(":=") ? new AGAssignmentSymbol(spelling) : new AGSymbol(spelling);
                // A put would keep the key of a dead entry.
                SYMBOLS.remove(spelling);
                SYMBOLS.put(spelling, new WeakReference<>(symbol));
            }
            return symbol;
        }
    }

    public static AGSymbol alloc(NATText spelling) { return jAlloc(spelling.javaValue); }

    @Override public ATText base_text() { return NATText.atValue(spelling); }
    @Override public Object[] recipe() { return new Object[] {"symbol", spelling}; }
    @Override public boolean equals(Object other) { return this == other; }
    @Override public int hashCode() { return spelling.hashCode(); }
    @Override public String toString() { return spelling; }

    /** Keeps a symbol unique when it is deserialized. */
    protected final Object readResolve() { return jAlloc(spelling); }
}
